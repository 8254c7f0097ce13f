// Gives a file that has just been written its key index: a hash table from keys to positions, and columns in small
// pages, so that a row can be confirmed and read with a few small reads. All of it is inside the file, which stays plain
// Parquet. So the index comes and goes with its file, and a release that knows nothing of it does it no harm.

import { readFileSync, rmSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { setImmediate } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { present } from '../../common/errors.ts';
import { KB, limits } from '../../common/limits.ts';
import type { RowRange } from '../../common/ranges.ts';
import { literal, readParquet } from '../../duckdb/sql-text.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import type { Definition } from '../../schema/definition.ts';
import { matchColumns } from '../../schema/definition.ts';
import type { Extent } from '../../storage/objects.ts';
import type { ColumnPages, FileContent, StoredHashTable } from '../files/data-file.ts';
import { rowGroupRanges } from '../files/data-file.ts';
import { layoutOf } from '../files/describe.ts';
import { directoryEntry } from '../files/page-directory.ts';
import type { LocalFile } from '../files/sort.ts';
import { cutIntoPages } from '../parquet/cut-pages.ts';
import { loadZstd } from '../parquet/load-zstd.ts';
import type { ChunkPlace } from '../parquet/metadata.ts';
import { columnsInFooter, MAGIC, withPlaces } from '../parquet/metadata.ts';
import type { Page } from '../parquet/pages.ts';
import { ChunkBuilder } from '../parquet/pages.ts';
import { buildTable } from './hash-table.ts';
import { KEY_HASH, keyHashSql, lacksIndex } from './rules.ts';

/** About three milliseconds of work, after which queries get a turn. */
const BYTES_AT_ONCE = 256 * KB;

interface PagedGroup {
  readonly rows: number;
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

/** One row group as a Parquet file that is neither compressed nor delta-encoded, and its keys' hashes. */
function plainGroup({ duckdb, op }: Workspace, definition: Definition, source: string, { start, end }: RowRange) {
  return op.step(async (step) => {
    const path = step.tempPath();
    const rows = `FROM ${readParquet([source])} WHERE file_row_number BETWEEN ${start} AND ${end - 1}`;
    await duckdb.rows(`COPY (${rows}) TO ${literal(path)} (FORMAT parquet, COMPRESSION uncompressed, PARQUET_VERSION v1,
      WRITE_BLOOM_FILTER false, DICTIONARY_SIZE_LIMIT ${Math.ceil((end - start) / 16)}, ROW_GROUP_SIZE ${2 * limits.rowGroupRows})`);
    const hashes = await duckdb.positions(`SELECT ${keyHashSql(definition)} FROM ${readParquet([path])}`);
    return { bytes: readFileSync(path), hashes };
  });
}

/** Writes a row group's chunks in pages of these sizes. Undefined if one of them cannot be cut. */
async function appendGroup(
  output: Output,
  plain: Buffer,
  rows: number,
  pageRows: readonly number[],
): Promise<PagedGroup | undefined> {
  const { zstd } = await loadZstd();
  const { rowGroups, footer } = layoutOf(plain);
  const chunks: PagedGroup['chunks'] = [];
  for (const [index, column] of columnsInFooter(plain.subarray(footer[0])).entries()) {
    const [offset, length] = present(rowGroups[0]?.extents[index]);
    const cut = cutIntoPages(plain.subarray(offset, offset + length), column, rows, present(pageRows[index]));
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
  return { rows, chunks };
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
  { path, content }: LocalFile,
  output: Output,
): Promise<FileContent | undefined> {
  const keys = matchColumns(definition).map(({ id }) => id);
  const pageRows = content.columns.map((id) => (keys.includes(id) ? limits.keyPageRows : limits.pageRows));
  const [ranges, hashes] = [rowGroupRanges(content), new Int32Array(content.rows)];
  const groups: PagedGroup[] = [];
  const read = (range: RowRange | undefined) => range && plainGroup(space, definition, path, range);
  await output.append(MAGIC);
  let next = await read(ranges[0]);
  for (const [index, { start, end }] of ranges.entries()) {
    hashes.set(present(next).hashes, start);
    // DuckDB reads the next group while this thread encodes.
    const [following, group] = await Promise.all([
      read(ranges[index + 1]),
      appendGroup(output, present(next).bytes, end - start, pageRows),
    ]);
    if (!group) return undefined;
    groups.push(group);
    next = following;
  }
  const pages: ColumnPages[] = [];
  for (const [place, rows] of pageRows.entries())
    pages.push({
      rows,
      directory: await output.append(Buffer.concat(groups.map(({ chunks }) => present(chunks[place]).entry))),
    });
  const keyIndex = { hash: KEY_HASH, table: await appendTable(output, hashes) };
  const places = groups.map(({ chunks }) => chunks.map(({ place }) => place));
  const footer = await output.append(withPlaces(await readExtent(path, content.footer), places));
  const rowGroups = groups.map(({ rows, chunks }) => ({ rows, extents: chunks.map(({ extent }) => extent) }));
  return { ...content, bytes: output.length, rowGroups, footer, pages, keyIndex };
}

/** The same rows, in the same positions, with an index if they should have one. */
export async function withKeyIndex(space: Workspace, definition: Definition, file: LocalFile): Promise<LocalFile> {
  if (!lacksIndex(definition, file.content)) return file;
  const path = space.op.tempPath();
  const target = await open(path, 'w');
  const content = await writeIndexed(space, definition, file, new Output(target)).finally(() => target.close());
  // It is marked all the same, or maintenance would try again for ever.
  if (!content) return { ...file, content: { ...file.content, keyIndex: { hash: KEY_HASH } } };
  rmSync(file.path);
  return { path, content };
}
