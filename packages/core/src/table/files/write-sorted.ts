import { readFileSync, rmSync, statSync } from 'node:fs';
import { limits } from '../../common/limits.ts';
import type { Job } from '../../context.ts';
import { keyExpressions } from '../../duckdb/key-sql.ts';
import { literal, readParquet, stored } from '../../duckdb/sql-text.ts';
import { type Definition, identityKeys, primaryKey, ROW_ID } from '../../schema/definition.ts';
import type { UnsortedRows } from '../../schema/unsorted-rows.ts';
import { datedId } from '../../storage/objects.ts';
import { Bitmap } from './bitmap.ts';
import { planCuts } from './cut.ts';
import type { DataFile, FileContent } from './data-file.ts';
import { isLive } from './deletion-vectors.ts';
import { describeFile } from './describe.ts';
import { keepFile } from './fetch.ts';
import { spread } from './partition-batches.ts';

export interface LocalFile {
  readonly path: string;
  readonly content: FileContent;
}

/** Above this, a window costs more than sorting once and comparing neighbours. */
const WINDOW_ROWS = 200_000;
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

function sortedSql(
  definition: Definition,
  { sql, columns, arrival, inOrder, dedupe }: UnsortedRows,
  byWindow: boolean,
): string {
  const sequence =
    definition.sequenceColumn === undefined ? [] : [`${stored(definition.sequenceColumn)} DESC NULLS LAST`];
  const winnerFirst = [...sequence, `${arrival} DESC`];
  const identity = dedupe && byWindow && keyExpressions(definition, identityKeys(definition)).join(', ');
  const qualify = identity
    ? `QUALIFY row_number() OVER (PARTITION BY ${identity} ORDER BY ${winnerFirst.join(', ')}) = 1`
    : '';
  const inArrivalOrder = columns.includes(ROW_ID) ? [stored(ROW_ID.id)] : arrival ? [arrival] : [];
  const keys = keyExpressions(definition, primaryKey(definition));
  const order =
    inOrder && keys.length === 0 ? [] : [...keys, ...(identity ? [] : dedupe ? winnerFirst : inArrivalOrder)];
  const orderBy = order.length > 0 ? `ORDER BY ${order.join(', ')}` : '';
  return `SELECT ${columns.map(({ id }) => stored(id)).join(', ')} FROM (${sql}) ${qualify} ${orderBy}`;
}

/** The rows whose key equals the one before, if there are any. */
async function findRepeats(job: Job, definition: Definition, path: string, rows: number): Promise<Bitmap | undefined> {
  const keys = keyExpressions(definition, identityKeys(definition));
  const repeats = await job.duckdb.positions(`
    SELECT file_row_number FROM ${readParquet([path])}
    QUALIFY file_row_number > 0 AND ${keys.map((key) => `${key} IS NOT DISTINCT FROM lag(${key}) OVER ()`).join(' AND ')}`);
  return repeats.length > 0 ? new Bitmap(rows).add(repeats) : undefined;
}

async function partitionSizes(job: Job, definition: Definition, path: string): Promise<number[]> {
  const keys = keyExpressions(definition, definition.partitionKeys).join(', ') || '()';
  const sql = `SELECT count(*) FROM ${readParquet([path])} GROUP BY ${keys} ORDER BY min(file_row_number)`;
  return [...(await job.duckdb.positions(sql))];
}

async function* sortPartitionBatch(job: Job, definition: Definition, source: UnsortedRows): AsyncIterable<LocalFile> {
  const { duckdb, op, settings } = job;
  const finish = async (path: string) => ({ path, content: await describeFile(job, definition, source.columns, path) });
  const copy = async (sql: string, path: string, compression: string): Promise<number> =>
    Number(await duckdb.value(`COPY (${sql}) TO ${literal(path)} (${fileOptions(definition, source, compression)})`));

  // DuckDB cannot cut a sorted output into files, so large ones are written lightly first, and cut afterwards.
  const oneFile = source.rows <= settings.fileRows;
  const byWindow = source.rows <= WINDOW_ROWS;
  const sorted = op.tempPath();
  const rows = await copy(sortedSql(definition, source, byWindow), sorted, oneFile ? 'zstd' : 'snappy');
  if (rows === 0) return;
  const repeats = source.dedupe && !byWindow ? await findRepeats(job, definition, sorted, rows) : undefined;
  const fileRows = Math.min(settings.fileRows, Math.ceil((settings.fileBytes * rows) / statSync(sorted).size));
  if (oneFile && !repeats && rows <= fileRows) return yield finish(sorted);

  for (const { start, end } of planCuts(await partitionSizes(job, definition, sorted), fileRows)) {
    const path = op.tempPath();
    const slice = `SELECT * FROM ${readParquet([sorted])} WHERE file_row_number BETWEEN ${start} AND ${end - 1}`;
    const filter = repeats && isLive(repeats, { start, end });
    if (await copy(filter ? `${slice} AND ${filter}` : slice, path, 'zstd')) yield finish(path);
  }
  rmSync(sorted);
}

/** Sorts rows by key into local Parquet files. Sorting spills to disk, so memory does not grow with the input. */
export async function* writeSorted(job: Job, definition: Definition, source: UnsortedRows): AsyncIterable<LocalFile> {
  for await (const share of spread(job, definition, source)) yield* sortPartitionBatch(job, definition, share);
}

/** Stores a local file under a log's prefix. One of up to `inlineBytes` rides in the entry instead. */
export async function storeFile(
  job: Job,
  log: string,
  { path, content }: LocalFile,
  run: string,
  inlineBytes = 0,
): Promise<DataFile> {
  const id = datedId(job.runtime);
  const blob =
    content.bytes <= inlineBytes ? { inline: readFileSync(path, 'base64') } : { key: `${log}/data/${id}.parquet` };
  if (blob.key) await job.store.chunks.put(blob.key, { path });
  const file = { id, run, blob, ...content };
  await keepFile(job, file, path);
  return file;
}

/** Sorts rows and stores them as one run of files. */
export async function storeSorted(
  job: Job,
  log: string,
  definition: Definition,
  source: UnsortedRows,
): Promise<DataFile[]> {
  const run = job.runtime.newId();
  const files: DataFile[] = [];
  for await (const local of writeSorted(job, definition, source)) files.push(await storeFile(job, log, local, run));
  return files;
}
