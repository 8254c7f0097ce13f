// Where checked rows wait for their sort, numbered in their order: in a table if they fit in memory, or else in a file.
// A table tells DuckDB how long its strings are, so short ones are sorted as integers, in two thirds of the time.

import { statSync } from 'node:fs';
import { basename } from 'node:path';
import { sum } from '../../common/collections.ts';
import { hasCode } from '../../common/errors.ts';
import { MB } from '../../common/limits.ts';
import { FAST_TO_WRITE, identifier, readParquet, writeScratch } from '../../duckdb/sql-text.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import type { Column } from '../../schema/definition.ts';
import type { SourceTable } from '../source/input.ts';

export interface Staged {
  /** What follows FROM. */
  readonly from: string;
  /** A row's place, counted from 0. */
  readonly position: string;
  readonly read: number;
  readonly bytes: number;
}

/** Each thread holds blocks of its own for each column that it is filling. */
const COLUMN_BYTES = 4 * MB;

/** The other half is for the sort. DuckDB moves a table to disk if it needs the room after all. */
export function fitsInMemory(
  { duckdb }: Workspace,
  { rows, bytes, syntax }: SourceTable,
  columns: readonly Column[],
): boolean {
  // The size of a typed file says nothing of how long its strings are.
  if (rows === undefined || syntax === 'typed') return false;
  const cellBytes = sum(columns, ({ type }) => COLUMN_BYTES + rows * (type === 'string' ? 16 : 8));
  return cellBytes + bytes <= duckdb.memoryBytes / 2;
}

export async function intoFile(space: Workspace, sql: string): Promise<Staged & { path: string }> {
  const path = space.op.tempPath();
  const read = Number(await space.duckdb.value(writeScratch(sql, path, FAST_TO_WRITE)));
  return { path, from: readParquet([path]), position: 'file_row_number', read, bytes: statSync(path).size };
}

/** The table lasts as long as the operation. No query can name it, since the guard keeps names with "#" for Filo. */
export async function intoTable(space: Workspace, sql: string, bytes: number): Promise<Staged> {
  const { duckdb, op } = space;
  const from = identifier(`#staged ${basename(op.tempPath())}`);
  try {
    const read = Number(await duckdb.value(`CREATE TABLE ${from} AS ${sql}`));
    // It fails only if DuckDB has closed, and taken the table with it.
    op.onEnd(() => void duckdb.rows(`DROP TABLE ${from}`).catch(() => undefined));
    return { from, position: 'rowid', read, bytes };
  } catch (error) {
    if (hasCode(duckdb.explain(error), 'too_large')) return intoFile(space, sql);
    throw error;
  }
}
