// Data files are read through sparse local copies. Only the column chunks that a scan needs are fetched, and each is
// checked against its checksum before DuckDB sees it.

import { closeSync, linkSync, openSync, writeFileSync, writeSync } from 'node:fs';
import pLimit from 'p-limit';
import { present } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import type { Observer } from '../../common/observer.ts';
import type { RowRange } from '../../common/ranges.ts';
import type { Column } from '../../schema/definition.ts';
import type { ChunkStore } from '../../storage/column-store.ts';
import type { CacheEntry, DiskCache } from '../../storage/disk-cache.ts';
import { type Extent, readBlob, readVerified, verify } from '../../storage/objects.ts';
import type { Operation } from '../../storage/operation.ts';
import type { DataFile } from './data-file.ts';
import type { DeletionVectors } from './deletion-vectors.ts';
import { type FetchedScan, type Naming, type Scan, selectSql } from './scan.ts';

const READ_BYTES = 16 * 1024 * 1024;

/** Bounds the memory that reads in flight hold, across all queries. */
const reads = pLimit(16);

/** The extents of a sparse local copy that are there or on their way, by offset; or all of them. */
type Filled = Map<number, Promise<void>> | 'all';

function neededExtents(file: DataFile, columns: ReadonlySet<number>, ranges?: readonly RowRange[]): Extent[] {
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

const allExtents = (file: DataFile): Extent[] => neededExtents(file, new Set(file.columns));

function inReads(extents: readonly Extent[]): Extent[][] {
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

/** Fetches data files into the disk cache. */
export class FileReader {
  constructor(
    private readonly chunks: ChunkStore,
    private readonly cache: DiskCache,
    private readonly vectors: DeletionVectors,
    private readonly observer: Observer,
  ) {}

  /** Fetches what the scans need, and returns a SELECT of these columns. */
  async scanSql(op: Operation, scans: readonly Scan[], columns: readonly Column[], naming?: Naming): Promise<string> {
    const ids = new Set(columns.map(({ id }) => id));
    const fetched = scans.map(async (scan): Promise<FetchedScan> => {
      const { file, dead, localPath } = scan;
      const [path, bitmap] = await Promise.all([
        localPath ?? this.fetch(op, scan, ids),
        dead && this.vectors.bitmapOf(op, file, dead),
      ]);
      return { ...scan, path, bitmap };
    });
    return selectSql(await Promise.all(fetched), columns, naming);
  }

  /** Reads every byte from the store, past the cache, and throws if one is damaged. */
  async check(file: DataFile): Promise<void> {
    for (const extents of inReads(allExtents(file))) await readVerified(this.chunks, file.blob, extents);
  }

  /** Puts a whole local file into the cache, so that reading it fetches nothing. */
  async keep(op: Operation, file: DataFile, localPath: string): Promise<void> {
    await this.cache.use<Filled>(op, `file ${file.id}`, async (path) => {
      linkSync(localPath, path);
      return { value: 'all', bytes: file.bytes };
    });
  }

  /**
   * The path of a local copy that holds at least these columns of these rows. The rest may be holes,
   * which DuckDB reports as an error if it ever reads one.
   */
  private async fetch(op: Operation, { file, ranges }: Scan, columns: ReadonlySet<number>): Promise<string> {
    const wasThere = this.cache.has(`file ${file.id}`);
    const entry = await this.cache.use(op, `file ${file.id}`, (path) => this.startCopy(op, file, path));
    const filled = entry.value;
    const needed = filled === 'all' ? [] : neededExtents(file, columns, ranges);
    const missing = needed.filter(([offset]) => filled !== 'all' && !filled.has(offset));
    if ('key' in file.blob) this.observer.record(wasThere && missing.length === 0 ? 'cache_hits' : 'cache_misses', 1);
    if (filled === 'all') return entry.path;
    for (const extents of inReads(missing)) {
      const read = reads(() => this.readExtents(op, file, entry, extents)).catch((error) => {
        for (const [offset] of extents) filled.delete(offset);
        throw error;
      });
      for (const [offset] of extents) filled.set(offset, read);
    }
    await Promise.all(new Set(needed.map(([offset]) => filled.get(offset))));
    return entry.path;
  }

  private async startCopy(op: Operation, file: DataFile, path: string): Promise<{ value: Filled; bytes: number }> {
    if ('key' in file.blob && file.bytes > limits.wholeFileBytes) {
      writeFileSync(path, 'PAR1');
      return { value: new Map(), bytes: 0 };
    }
    const bytes = present((await reads(() => readBlob(this.chunks, file.blob)))[0]);
    for (const extent of allExtents(file)) {
      verify(file.blob, extent, bytes.subarray(extent[0], extent[0] + extent[1]));
    }
    writeFileSync(path, bytes);
    if ('key' in file.blob) op.stats.bytesFetched += bytes.length;
    return { value: 'all', bytes: bytes.length };
  }

  private async readExtents(
    op: Operation,
    file: DataFile,
    entry: CacheEntry<Filled>,
    extents: readonly Extent[],
  ): Promise<void> {
    const parts = await readVerified(this.chunks, file.blob, extents);
    const descriptor = openSync(entry.path, 'r+');
    try {
      for (const [index, extent] of extents.entries()) {
        const bytes = present(parts[index]);
        for (let done = 0; done < bytes.length; )
          done += writeSync(descriptor, bytes, done, bytes.length - done, extent[0] + done);
        op.stats.bytesFetched += bytes.length;
        entry.grow(bytes.length);
      }
    } finally {
      closeSync(descriptor);
    }
  }
}
