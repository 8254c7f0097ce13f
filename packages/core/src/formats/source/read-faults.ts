// Tells whether the input or Filo is to blame when DuckDB fails on a query of an input.

import { FiloError, hasCode } from '../../common/errors.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import { badInput, type SourceTable } from './input.ts';

/** The failure of a query that reads an input. */
export async function readFault(space: Workspace, table: SourceTable, error: unknown): Promise<Error> {
  const explained = space.duckdb.explain(error);
  // Damaged Parquet fails in many ways: as I/O past the end, or in the decoder with no kind at all.
  const isOurs = hasCode(explained, 'too_large') || (table.syntax !== 'typed' && !hasCode(explained, 'invalid'));
  return isOurs ? explained : badInput(table.name, await table.diagnose(error));
}

/** Runs a query of the table, and again in its slower and surer way if DuckDB cannot read the file. */
export async function withFallback<T>(space: Workspace, table: SourceTable, query: () => Promise<T>): Promise<T> {
  try {
    return await query();
  } catch (error) {
    if (error instanceof FiloError) throw error;
    if (hasCode(space.duckdb.explain(error), 'invalid') && (await table.fallBack?.()))
      return withFallback(space, table, query);
    throw await readFault(space, table, error);
  }
}
