// Sorts rows by key into local Parquet files, keeping one row for each key. The sort spills to disk, so memory does
// not grow with the input.

import { rmSync, statSync } from 'node:fs';
import { limits } from '../../common/limits.ts';
import type { Settings } from '../../common/settings.ts';
import type { DuckDB } from '../../duckdb/duckdb.ts';
import { keyExpressions } from '../../duckdb/key-sql.ts';
import { literal, readParquet, stored } from '../../duckdb/sql-text.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import { type Definition, identityKeys, orderKeys, ROW_ID } from '../../schema/definition.ts';
import type { UnsortedRows } from '../../schema/unsorted-rows.ts';
import { isLive } from './bitmap.ts';
import { planCuts } from './cut.ts';
import type { FileContent } from './data-file.ts';
import { describeFile } from './describe.ts';
import { findRepeats, WINDOW_ROWS, winnerOrder } from './repeats.ts';

/** Where files are cut. */
export type FileSizes = Pick<Settings, 'fileRows' | 'fileBytes'>;

export interface LocalFile {
  readonly path: string;
  readonly content: FileContent;
}

const ROW_GROUP_BYTES = 32 * 1024 * 1024;

function fileOptions(definition: Definition, { columns, rows, bytes }: UnsortedRows, compression: string): string {
  const byWidth = Math.ceil((ROW_GROUP_BYTES * rows) / Math.max(bytes, 1));
  // Row groups smaller than this slow scans down more than finer pruning saves.
  const byChunkSize = Math.max(definition.chunkSize, 16_384);
  const rowGroupRows = Math.max(2048, Math.min(limits.rowGroupRows, byChunkSize, byWidth));
  const fieldIds = columns.map(({ id }) => `${stored(id)}: ${id}`).join(', ');
  return `FORMAT parquet, COMPRESSION ${compression}, PARQUET_VERSION v2, WRITE_BLOOM_FILTER false,
    ROW_GROUP_SIZE ${rowGroupRows}, FIELD_IDS {${fieldIds}}`;
}

function sortedSql(definition: Definition, source: UnsortedRows, byWindow: boolean): string {
  const { sql, columns, arrival, inOrder, dedupe } = source;
  const winnerFirst = winnerOrder(definition, source);
  const identity = dedupe && byWindow && keyExpressions(definition, identityKeys(definition)).join(', ');
  const qualify = identity
    ? `QUALIFY row_number() OVER (PARTITION BY ${identity} ORDER BY ${winnerFirst.join(', ')}) = 1`
    : '';
  const inArrivalOrder = columns.includes(ROW_ID) ? [stored(ROW_ID.id)] : arrival ? [arrival] : [];
  const keys = keyExpressions(definition, orderKeys(definition));
  const order =
    inOrder && keys.length === 0 ? [] : [...keys, ...(identity ? [] : dedupe ? winnerFirst : inArrivalOrder)];
  const orderBy = order.length > 0 ? `ORDER BY ${order.join(', ')}` : '';
  return `SELECT ${columns.map(({ id }) => stored(id)).join(', ')} FROM (${sql}) ${qualify} ${orderBy}`;
}

async function partitionSizes(duckdb: DuckDB, definition: Definition, path: string): Promise<number[]> {
  const keys = keyExpressions(definition, definition.partitionKeys).join(', ') || '()';
  const sql = `SELECT count(*) FROM ${readParquet([path])} GROUP BY ${keys} ORDER BY min(file_row_number)`;
  return [...(await duckdb.positions(sql))];
}

/** Sorts one partition batch. */
export async function* sortIntoFiles(
  { duckdb, op }: Workspace,
  sizes: FileSizes & { isShortLived(rows: number): boolean },
  definition: Definition,
  source: UnsortedRows,
): AsyncIterable<LocalFile> {
  const finish = async (path: string) => ({
    path,
    content: await describeFile(duckdb, definition, source.columns, path),
  });
  const copy = async (sql: string, path: string, compression: string): Promise<number> =>
    Number(await duckdb.value(`COPY (${sql}) TO ${literal(path)} (${fileOptions(definition, source, compression)})`));

  // A file that is about to be indexed is compressed again then.
  const codecFor = (rows: number): string => (sizes.isShortLived(rows) ? 'snappy' : 'zstd');

  // DuckDB cannot cut a sorted output into files, so large ones are written lightly first, and cut afterwards.
  const oneFile = source.rows <= sizes.fileRows;
  const byWindow = source.rows <= WINDOW_ROWS;
  const sorted = op.tempPath();
  const rows = await copy(sortedSql(definition, source, byWindow), sorted, oneFile ? codecFor(source.rows) : 'snappy');
  if (rows === 0) return;
  const repeats = source.dedupe && !byWindow ? await findRepeats(duckdb, definition, sorted, rows) : undefined;
  const fileRows = Math.min(sizes.fileRows, Math.ceil((sizes.fileBytes * rows) / statSync(sorted).size));
  if (oneFile && !repeats && rows <= fileRows) return yield finish(sorted);

  for (const { start, end } of planCuts(await partitionSizes(duckdb, definition, sorted), fileRows)) {
    const path = op.tempPath();
    const slice = `SELECT * FROM ${readParquet([sorted])} WHERE file_row_number BETWEEN ${start} AND ${end - 1}`;
    const filter = repeats && isLive(repeats, { start, end });
    if (await copy(filter ? `${slice} AND ${filter}` : slice, path, codecFor(end - start))) yield finish(path);
  }
  rmSync(sorted);
}
