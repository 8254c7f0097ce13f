import type { Job } from '../context.ts';
import { scalarSql } from '../duckdb/key-sql.ts';
import { literal, readParquet, stored } from '../duckdb/sql-text.ts';
import { expiredEvents, mayExpireEvents } from '../features/continuous/expiry.ts';
import { type Column, columnById } from '../schema/definition.ts';
import { DAY_MS } from '../schema/scalar.ts';
import { columnBounds, type DataFile } from '../table/files/data-file.ts';
import { LOCATED, liveScan } from '../table/files/scan.ts';
import type { DatasetLog, DefinedState } from '../table/log/dataset-log.ts';

/** The flushed files whose bounds reach below the retention period. A day expires when all of it has. */
function expiring(
  { definition, files }: DefinedState,
  nowMs: number,
): { files: DataFile[]; column: Column; before: number } | undefined {
  if (definition.retentionMs === undefined || definition.timeColumn === undefined) return undefined;
  const column = columnById(definition, definition.timeColumn);
  const ms = nowMs - definition.retentionMs;
  const before = column.type === 'timestamp' ? ms * 1000 : column.type === 'date' ? Math.floor(ms / DAY_MS) : ms;
  const old = files.filter((file) => Number(columnBounds(file, column.id)?.[0] ?? before) < before);
  return old.length > 0 ? { files: old, column, before } : undefined;
}

export const mayExpire = (state: DefinedState, nowMs: number): boolean =>
  state.definition.stream ? mayExpireEvents(state, nowMs) : expiring(state, nowMs) !== undefined;

export async function applyRetention(job: Job, log: DatasetLog): Promise<void> {
  const nowMs = job.runtime.nowMs();
  await job.tables.rewrites.removeRows(job.op, log, 'retention', async ({ state }) => {
    if (state.definition.stream) return expiredEvents(job, state, nowMs);
    const found = expiring(state, nowMs);
    if (!found) return undefined;
    const { files, column, before } = found;
    const path = job.op.tempPath();
    const rows = await job.tables.reader.scanSql(job.op, files.map(liveScan), [column], LOCATED);
    const isOld = `${scalarSql(column.type, stored(column.id))} < ${BigInt(before)}`;
    await job.duckdb.rows(`COPY (SELECT scan, pos FROM (${rows}) WHERE ${isOld}) TO ${literal(path)} (FORMAT parquet)`);
    return { sql: `FROM ${readParquet([path])}`, files };
  });
}
