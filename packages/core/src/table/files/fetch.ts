import { closeSync, linkSync, openSync, writeFileSync, writeSync } from 'node:fs';
import pLimit from 'p-limit';
import { present } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import type { Job } from '../../context.ts';
import type { CacheEntry } from '../../storage/disk-cache.ts';
import { type Extent, readBlob, readVerified, verify } from '../../storage/objects.ts';
import type { DataFile, RowRange } from './data-file.ts';

const READ_BYTES = 16 * 1024 * 1024;

/** Bounds the memory that reads in flight hold, across all queries. */
const reads = pLimit(16);

/** The extents of a sparse local copy that are there or on their way, by offset; or all of them. */
type Filled = Map<number, Promise<void>> | 'all';

function neededExtents(
  file: DataFile,
  columns: ReadonlySet<number>,
  ranges: readonly RowRange[] | undefined,
): Extent[] {
  const extents: Extent[] = [];
  let first = 0;
  for (const { rows, extents: group } of file.rowGroups) {
    if (!ranges || ranges.some(({ start, end }) => start < first + rows && end > first)) {
      extents.push(...group.filter((_, index) => columns.has(file.columns[index] as number)));
    }
    first += rows;
  }
  return [...extents, file.footer];
}

export const allExtents = (file: DataFile): Extent[] => neededExtents(file, new Set(file.columns), undefined);

export function inReads(extents: readonly Extent[]): Extent[][] {
  const groups: Extent[][] = [];
  let bytes = Number.POSITIVE_INFINITY;
  for (const extent of extents) {
    if (bytes + extent[1] > READ_BYTES) {
      groups.push([]);
      bytes = 0;
    }
    groups.at(-1)?.push(extent);
    bytes += extent[1];
  }
  return groups;
}

async function readExtents(
  job: Job,
  file: DataFile,
  entry: CacheEntry<Filled>,
  extents: readonly Extent[],
): Promise<void> {
  const parts = await readVerified(job.store.chunks, file.blob, extents);
  const descriptor = openSync(entry.path, 'r+');
  try {
    for (const [index, extent] of extents.entries()) {
      const bytes = present(parts[index]);
      for (let done = 0; done < bytes.length; )
        done += writeSync(descriptor, bytes, done, bytes.length - done, extent[0] + done);
      job.op.stats.bytesFetched += bytes.length;
      entry.grow(bytes.length);
    }
  } finally {
    closeSync(descriptor);
  }
}

async function startCopy(job: Job, file: DataFile, path: string): Promise<{ value: Filled; bytes: number }> {
  if ('key' in file.blob && file.bytes > limits.wholeFileBytes) {
    writeFileSync(path, 'PAR1');
    return { value: new Map(), bytes: 0 };
  }
  const bytes = present((await reads(() => readBlob(job.store.chunks, file.blob)))[0]);
  for (const extent of allExtents(file)) {
    verify(file.blob, extent, bytes.subarray(extent[0], extent[0] + extent[1]));
  }
  writeFileSync(path, bytes);
  if ('key' in file.blob) job.op.stats.bytesFetched += bytes.length;
  return { value: 'all', bytes: bytes.length };
}

/**
 * The path of a local copy that holds at least these columns of these rows. The rest may be holes,
 * which DuckDB reports as an error if it ever reads one.
 */
export async function fetchFile(
  job: Job,
  file: DataFile,
  columns: ReadonlySet<number>,
  ranges?: readonly RowRange[],
): Promise<string> {
  const wasThere = job.cache.has(`file ${file.id}`);
  const entry = await job.cache.use(job.op, `file ${file.id}`, (path) => startCopy(job, file, path));
  const filled = entry.value;
  const needed = filled === 'all' ? [] : neededExtents(file, columns, ranges);
  const missing = needed.filter(([offset]) => filled !== 'all' && !filled.has(offset));
  if ('key' in file.blob) job.observer.record(wasThere && missing.length === 0 ? 'cache_hits' : 'cache_misses', 1);
  if (filled === 'all') return entry.path;
  for (const extents of inReads(missing)) {
    const read = reads(() => readExtents(job, file, entry, extents)).catch((error) => {
      for (const [offset] of extents) filled.delete(offset);
      throw error;
    });
    for (const [offset] of extents) filled.set(offset, read);
  }
  await Promise.all(new Set(needed.map(([offset]) => filled.get(offset))));
  return entry.path;
}

/** Puts a whole local file into the cache, so that reading it fetches nothing. */
export async function keepFile(job: Job, file: DataFile, localPath: string): Promise<void> {
  await job.cache.use<Filled>(job.op, `file ${file.id}`, async (path) => {
    linkSync(localPath, path);
    return { value: 'all', bytes: file.bytes };
  });
}
