import { statSync } from 'node:fs';
import type { Job } from '../context.ts';
import { literal, readParquet } from '../duckdb/sql-text.ts';
import { invalid } from '../errors.ts';
import { about, type SourceTable } from './input.ts';

/** Reads files that share a schema as one table. */
export async function openParquet(
  { duckdb }: Job,
  paths: readonly string[],
  name: string | undefined,
): Promise<SourceTable> {
  const diagnose = async (error: unknown): Promise<string> =>
    `this is not a readable Parquet file: ${duckdb.explain(error).message.replace(/ ?['"]\/\d+['"]/, '')}`;
  // Some writers leave NaN out of their bounds.
  const scan = readParquet(paths, 'can_have_nan = true');
  const [described, [types = []], count] = await Promise.all([
    duckdb.rows(`DESCRIBE FROM ${scan}`),
    duckdb.rows(`SELECT typeof(COLUMNS(*)) FROM ${scan} LIMIT 1`),
    duckdb.value(`SELECT sum(num_rows) FROM parquet_file_metadata([${paths.map(literal).join(', ')}])`),
  ]).catch(async (error) => {
    throw invalid(about(name, await diagnose(error)));
  });
  // DuckDB reads a column of Arrow's Null type as values that are not NULL, and describes it as INTEGER.
  const isVoid = (index: number): boolean => types[index] === '"NULL"';
  const list = described.map((_, index) => (isVoid(index) ? `CAST(NULL AS VARCHAR) AS f${index}` : `f${index}`));
  const from = `FROM ${scan} AS t(${described.map((_, index) => `f${index}`).join(', ')})`;
  const isNumbered = paths.length === 1 && !described.some(([field]) => /^file_row_number$/i.test(String(field)));
  return {
    name,
    syntax: 'typed',
    fields: described.map(([field, type], index) => ({
      name: String(field),
      type: isVoid(index) ? 'VARCHAR' : String(type),
    })),
    sql: `SELECT ${list.join(', ')} ${from}`,
    numberedSql: isNumbered ? `SELECT ${list.join(', ')}, file_row_number AS position ${from}` : undefined,
    bytes: paths.reduce((total, path) => total + statSync(path).size, 0),
    rows: Number(count),
    locate: async (row) => `row ${row}`,
    diagnose,
  };
}
