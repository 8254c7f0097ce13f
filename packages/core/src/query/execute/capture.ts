// Runs a query into a local Parquet file, for INSERT, UPDATE and continuous queries to write like any other input.

import { statSync } from 'node:fs';
import { present } from '../../common/errors.ts';
import { literal, readParquet } from '../../duckdb/sql-text.ts';
import type { SourceTable } from '../../formats/source/input.ts';
import { asText } from '../../formats/values/cast.ts';
import type { Column } from '../../schema/definition.ts';
import type { ColumnSpec } from '../../schema/spec.ts';
import { typeForSql } from '../../schema/types.ts';
import type { DataFile } from '../../table/files/data-file.ts';
import { inUtcSql } from '../bind/time/zoned-text.ts';
import type { Runnable } from './executor.ts';

export interface Captured {
  /** Its Parquet file has the columns f0, f1, …. */
  readonly table: SourceTable;
  readonly path: string;
  /** The columns of a table that would hold it. */
  readonly columns: ColumnSpec[];
  /** The files that the locator `scan` counts. */
  readonly located: readonly DataFile[];
}

export async function capture({ sql, scans, plan: { session, relations } }: Runnable, path: string): Promise<Captured> {
  const empty = await session.run(`FROM (${sql}) LIMIT 0`);
  const found = empty.columnTypes().map((type, index) => ({ name: empty.columnName(index), type: String(type) }));
  // Parquet would round a 128-bit integer, such as a sum, to a double.
  const fields = found.map((field) =>
    typeForSql(field.type) && !field.type.includes('HUGEINT') ? field : { ...field, type: 'VARCHAR' },
  );
  const list = found.map(
    (field, index) => `${field === fields[index] ? `f${index}` : asText(`f${index}`, field)} AS f${index}`,
  );
  const copy = `COPY (SELECT ${list.join(', ')} FROM (${sql}) q(${found.map((_, index) => `f${index}`).join(', ')})) TO ${literal(path)} (FORMAT parquet)`;
  const [[rows] = []] = await (await session.run(copy)).getRows();
  const table: SourceTable = {
    name: undefined,
    syntax: 'typed',
    fields,
    sql: `SELECT * FROM ${readParquet([path])}`,
    bytes: statSync(path).size,
    rows: Number(rows),
    locate: async (row) => `row ${row}`,
    diagnose: async (error) => session.duckdb.explain(error).message,
  };
  const columns = found.map(({ name, type }) => ({ name, type: typeForSql(type) ?? 'string' }));
  const located = (scans[relations.findIndex((relation) => relation.located)] ?? []).map(({ file }) => file);
  return { table, path, columns, located };
}

/** The captured rows as values for these columns. Text may name a time's zone, as it may anywhere else in SQL. */
export function asValuesOf(table: SourceTable, columns: readonly Column[]): SourceTable {
  const fields = columns.map(({ name }, index) => ({ ...present(table.fields[index]), name }));
  const isTimeText = (index: number): boolean =>
    columns[index]?.type === 'timestamp' && fields[index]?.type === 'VARCHAR';
  const list = fields.map((_, index) => (isTimeText(index) ? `${inUtcSql(`f${index}`)} AS f${index}` : `f${index}`));
  return { ...table, fields, sql: `SELECT ${list.join(', ')} FROM (${table.sql})` };
}
