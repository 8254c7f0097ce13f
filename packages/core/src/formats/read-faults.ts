import { FiloError, hasCode, invalid } from '../common/errors.ts';
import type { Job } from '../context.ts';
import { about, type SourceTable } from './input.ts';

/** The failure of a query that reads an input. */
export async function readFault(job: Job, table: SourceTable, error: unknown): Promise<Error> {
  const explained = job.duckdb.explain(error);
  // Damaged Parquet fails in many ways: as I/O past the end, or in the decoder with no kind at all.
  const isOurs = hasCode(explained, 'too_large') || (table.syntax !== 'typed' && !hasCode(explained, 'invalid'));
  return isOurs ? explained : invalid(about(table.name, await table.diagnose(error)));
}

/** Runs a query of the table, and again on a tidy copy if DuckDB cannot read the file itself. */
export async function withTidying<T>(job: Job, table: SourceTable, query: () => Promise<T>): Promise<T> {
  try {
    return await query();
  } catch (error) {
    if (error instanceof FiloError) throw error;
    if (hasCode(job.duckdb.explain(error), 'invalid') && (await table.tidy?.())) return withTidying(job, table, query);
    throw await readFault(job, table, error);
  }
}
