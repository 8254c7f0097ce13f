// Gives a file that has just been written its key index: a hash table from keys to positions, and columns in small
// pages, so that a row can be confirmed and read with a few small reads. All of it is inside the file, which stays plain
// Parquet. So the index comes and goes with its file, and a release that knows nothing of it does it no harm.

import { type FileHandle, open } from 'node:fs/promises';
import { setImmediate } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { sum } from '../../common/collections.ts';
import { hasCode, present } from '../../common/errors.ts';
import { KB, limits } from '../../common/limits.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import type { Definition } from '../../schema/definition.ts';
import { matchColumns } from '../../schema/definition.ts';
import type { Extent } from '../../storage/objects.ts';
import type { ColumnPages, FileContent, StoredHashTable } from '../files/data-file.ts';
import { directoryEntry } from '../files/page-directory.ts';
import type { LocalFile } from '../files/sort.ts';
import { cutIntoPages } from '../parquet/cut-pages.ts';
import { loadZstd } from '../parquet/load-zstd.ts';
import type { ChunkPlace } from '../parquet/metadata.ts';
import { MAGIC, movedGroup, withGroups } from '../parquet/metadata.ts';
import type { Page } from '../parquet/pages.ts';
import { ChunkBuilder } from '../parquet/pages.ts';
import type { Thrift } from '../parquet/thrift.ts';
import { buildTable } from './hash-table.ts';
import type { PlainGroup } from './plain-groups.ts';
import { plainGroups } from './plain-groups.ts';
import { KEY_HASH, lacksIndex } from './rules.ts';

/** About three milliseconds of work, after which queries get a turn. */
const BYTES_AT_ONCE = 256 * KB;

/** Large values go in pages of fewer rows, so that one row never takes a large read. */
const PAGE_BYTES = 256 * KB;

interface PagedGroup {
  readonly rows: number;
  readonly metadata: Thrift;
  /** `entry` is for the column's page directory. */
  readonly chunks: { place: ChunkPlace; extent: Extent; entry: Uint8Array }[];
}

/** A file that is written from start to end. */
class Output {
  length = 0;

  constructor(private readonly file: FileHandle) {}

  async append(bytes: Uint8Array): Promise<Extent> {
    await this.file.appendFile(bytes);
    this.length += bytes.length;
    return [this.length - bytes.length, bytes.length, crc32(bytes)];
  }
}

/** Writes a row group's chunks in pages of these sizes. Undefined if one of them cannot be cut. */
async function appendGroup(
  output: Output,
  { rows, columns, footer }: PlainGroup,
  pageRows: readonly number[],
): Promise<PagedGroup | undefined> {
  const { zstd } = await loadZstd();
  const chunks: PagedGroup['chunks'] = [];
  for (const [index, { schema, chunk: plain }] of columns.entries()) {
    const cut = cutIntoPages(plain, schema, rows, present(pageRows[index]));
    if (!cut) return undefined;
    const { dictionary, pages } = cut;
    // Each compressed page costs a scan time, so that must save something.
    const shrinks = ({ body }: Page): boolean => zstd(body).length < 0.85 * body.length;
    const chunk = new ChunkBuilder(
      [0, (pages.length - 1) >> 1].some((at) => shrinks(present(pages[at]))) ? zstd : undefined,
    );
    let bytes = 0;
    for (const page of dictionary ? [dictionary, ...pages] : pages) {
      chunk.add(page);
      bytes = bytes > BYTES_AT_ONCE ? await setImmediate(0) : bytes + page.body.length;
    }
    const place = chunk.placeAt(output.length, dictionary !== undefined);
    const entry = directoryEntry(chunk.codec, dictionary ? chunk.pages : [new Uint8Array(), ...chunk.pages]);
    chunks.push({ place, entry, extent: await output.append(Buffer.concat(chunk.pages)) });
  }
  return {
    rows,
    chunks,
    metadata: movedGroup(
      footer,
      chunks.map(({ place }) => place),
    ),
  };
}

/** The rows in a page of each column, going by the size of its values in one group. */
function pageSizes(definition: Definition, { columns }: FileContent, group: PlainGroup): number[] {
  const keys = matchColumns(definition).map(({ id }) => id);
  return columns.map((id, place) => {
    const fitting = Math.ceil((PAGE_BYTES * group.rows) / present(group.columns[place]).chunk.length);
    return Math.min(fitting, keys.includes(id) ? limits.keyPageRows : limits.pageRows);
  });
}

async function appendTable(output: Output, hashes: Int32Array): Promise<StoredHashTable> {
  const [{ keyHashBits: hashBits }, extents] = [limits, [] as Extent[]];
  const { segments, buckets } = buildTable(hashes, hashBits);
  for (const segment of segments) extents.push(await output.append(segment));
  return { hashBits, buckets, segments: extents };
}

async function readExtent(path: string, [offset, length]: Extent): Promise<Buffer> {
  const file = await open(path);
  return (await file.read(Buffer.alloc(length), 0, length, offset).finally(() => file.close())).buffer;
}

async function writeIndexed(
  space: Workspace,
  definition: Definition,
  file: LocalFile,
  output: Output,
): Promise<FileContent | undefined> {
  const [{ path, content }, plain] = [file, plainGroups(space, definition, file)];
  const [hashes, groups] = [new Int32Array(content.rows), [] as PagedGroup[]];
  await output.append(MAGIC);
  let { value: next } = await plain.next();
  const pageRows = pageSizes(definition, content, present(next));
  while (next) {
    hashes.set(
      next.hashes,
      sum(groups, ({ rows }) => rows),
    );
    // DuckDB reads the next group while this thread encodes.
    const [following, group] = await Promise.all([plain.next(), appendGroup(output, next, pageRows)]);
    if (!group) return undefined;
    groups.push(group);
    next = following.value;
  }
  const pages: ColumnPages[] = [];
  for (const [place, rows] of pageRows.entries())
    pages.push({
      rows,
      directory: await output.append(Buffer.concat(groups.map(({ chunks }) => present(chunks[place]).entry))),
    });
  const keyIndex = { hash: KEY_HASH, table: await appendTable(output, hashes) };
  const footer = await output.append(
    withGroups(
      await readExtent(path, content.footer),
      groups.map(({ metadata }) => metadata),
    ),
  );
  const rowGroups = groups.map(({ rows, chunks }) => ({ rows, extents: chunks.map(({ extent }) => extent) }));
  return { ...content, bytes: output.length, rowGroups, footer, pages, keyIndex };
}

/** The same rows, in the same positions, with an index if they should have one. */
export async function withKeyIndex(space: Workspace, definition: Definition, file: LocalFile): Promise<LocalFile> {
  if (!lacksIndex(definition, file.content)) return file;
  const path = space.op.tempPath();
  const target = await open(path, 'w');
  const content = await writeIndexed(space, definition, file, new Output(target))
    .catch((error) => (hasCode(space.duckdb.explain(error), 'too_large') ? undefined : Promise.reject(error)))
    .finally(() => target.close());
  // The rows matter more than their index. The file is marked all the same, or maintenance would try again for ever.
  if (!content) return { ...file, content: { ...file.content, keyIndex: { hash: KEY_HASH } } };
  return { path, content };
}
