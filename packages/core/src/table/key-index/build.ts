// Gives a file that has just been written its key index: a hash table from keys to positions, and key columns in small
// pages, so that a candidate can be confirmed with one small read. Both are inside the file, which stays plain Parquet.
// So the index comes and goes with its file, and a release that knows nothing of it does it no harm.

import { readFileSync, rmSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import type { Zstd } from '@hpcc-js/wasm-zstd';
import { present } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import type { RowRange } from '../../common/ranges.ts';
import { literal, readParquet, stored } from '../../duckdb/sql-text.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import { type Definition, matchColumns } from '../../schema/definition.ts';
import { rowGroupRanges } from '../files/data-file.ts';
import { layoutOf, readLayout } from '../files/describe.ts';
import type { LocalFile } from '../files/sort.ts';
import { columnsInFooter, valueWidth, ZSTD } from '../parquet/metadata.ts';
import { cutIntoPages, type Page } from '../parquet/pages.ts';
import { type NewChunk, Splice } from '../parquet/splice.ts';
import { chunkEntry, encodeDirectory } from './directory.ts';
import { buildTable, TABLE_PAGE_BYTES } from './hash-table.ts';
import { type IndexParts, KEY_HASH, keyHashSql, lacksIndex } from './rules.ts';

/** A chunk's dictionary is read with any of its pages, so only a small one is kept. */
const DICTIONARY_VALUES = 1024;
/** About three milliseconds of work, after which queries get a turn. */
const PAGES_AT_ONCE = 16;

/** One row group's key columns, as a Parquet file that is neither compressed nor delta-encoded, and its keys' hashes. */
function plainKeys({ duckdb, op }: Workspace, definition: Definition, source: string, { start, end }: RowRange) {
  return op.step(async (step) => {
    const path = step.tempPath();
    const columns = matchColumns(definition).map(({ id }) => stored(id));
    const rows = `SELECT ${columns} FROM ${readParquet([source])} WHERE file_row_number BETWEEN ${start} AND ${end - 1}`;
    await duckdb.rows(`COPY (${rows}) TO ${literal(path)} (FORMAT parquet, COMPRESSION uncompressed, PARQUET_VERSION v1,
      WRITE_BLOOM_FILTER false, DICTIONARY_SIZE_LIMIT ${DICTIONARY_VALUES}, ROW_GROUP_SIZE ${2 * limits.rowGroupRows})`);
    const hashes = await duckdb.positions(`SELECT ${keyHashSql(definition)} FROM ${readParquet([path])}`);
    return { bytes: readFileSync(path), hashes };
  });
}

async function pagedChunk(zstd: Zstd, dictionary: Page | undefined, pages: readonly Page[]) {
  const parts: Uint8Array[] = [];
  let plainSize = 0;
  for (const page of [dictionary, ...pages]) {
    const body = page ? zstd.compress(page.body, 1) : new Uint8Array();
    const header = page?.header(body.length) ?? body;
    plainSize += header.length + (page?.body.length ?? 0);
    if (parts.push(Buffer.concat([header, body])) % PAGES_AT_ONCE === 0) await setImmediate();
  }
  const chunk: NewChunk = { bytes: Buffer.concat(parts), codec: ZSTD, dictionarySize: parts[0]?.length, plainSize };
  return { chunk, entry: chunkEntry(parts) };
}

async function pagedChunks(zstd: Zstd, plain: Buffer, rows: number) {
  const { rowGroups, footer } = layoutOf(plain);
  const chunks = [];
  for (const [index, column] of columnsInFooter(plain.subarray(footer[0])).entries()) {
    const [[offset, length], width] = [present(rowGroups[0]?.extents[index]), valueWidth(column)];
    const cut =
      width !== undefined && cutIntoPages(plain.subarray(offset, offset + length), rows, width, limits.keyPageRows);
    if (!cut) return undefined;
    chunks.push(await pagedChunk(zstd, cut.dictionary, cut.pages));
  }
  return chunks;
}

async function writeIndexed(
  space: Workspace,
  definition: Definition,
  { path, content }: LocalFile,
  splice: Splice,
): Promise<IndexParts | undefined> {
  const zstd = await (await import('@hpcc-js/wasm-zstd')).Zstd.load();
  const columns = matchColumns(definition).map(({ id }) => id);
  const [ranges, hashes, entries] = [rowGroupRanges(content), new Int32Array(content.rows), [] as number[][]];
  const read = (range: RowRange | undefined) => range && plainKeys(space, definition, path, range);
  let next = await read(ranges[0]);
  for (const [group, { rows, extents }] of content.rowGroups.entries()) {
    const keys = present(next);
    hashes.set(keys.hashes, ranges[group]?.start);
    // DuckDB reads the next group while this thread compresses.
    const [chunks, following] = await Promise.all([pagedChunks(zstd, keys.bytes, rows), read(ranges[group + 1])]);
    if (!chunks) return undefined;
    const placeOf = (index: number): number => content.columns.indexOf(present(columns[index]));
    await splice.addGroup(extents, new Map(chunks.map(({ chunk }, index) => [placeOf(index), chunk])));
    entries.push(...chunks.map(({ entry }) => entry));
    next = following;
  }
  const { keyHashBits: hashBits, keyPageRows: pageRows } = limits;
  const { bytes: table, buckets } = buildTable(hashes, hashBits);
  const encoded = encodeDirectory(entries, table);
  const directory = [splice.length, encoded.length, crc32(encoded)] as const;
  await splice.append(encoded);
  await splice.append(table);
  await splice.finish();
  return { hashBits, columns, pageRows, directory, buckets, pages: table.length / TABLE_PAGE_BYTES };
}

/** The same rows, in the same positions, with an index if they should have one. */
export async function withKeyIndex(space: Workspace, definition: Definition, file: LocalFile): Promise<LocalFile> {
  const { content } = file;
  if (!lacksIndex(definition, content)) return file;
  const path = space.op.tempPath();
  const parts = await Splice.run(file.path, content.footer, path, (splice) =>
    writeIndexed(space, definition, file, splice),
  );
  // It is marked all the same, or maintenance would try again for ever.
  if (!parts) return { ...file, content: { ...content, keyIndex: { hash: KEY_HASH } } };
  rmSync(file.path);
  return { path, content: { ...content, ...(await readLayout(path)), keyIndex: { hash: KEY_HASH, parts } } };
}
