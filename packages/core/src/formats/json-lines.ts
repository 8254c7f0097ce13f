// Turns files into lines of JSON, for an import that puts its rows on a stream instead of writing them.

import { invalid, shown } from '../common/errors.ts';
import { identifier, literal, readParquet, stored } from '../duckdb/sql-text.ts';
import type { Workspace } from '../duckdb/workspace.ts';
import { define } from '../schema/define.ts';
import { type Column, findColumn } from '../schema/definition.ts';
import type { ColumnSpec } from '../schema/spec.ts';
import { localize } from './localize.ts';
import { inColumnOrder, openInput } from './open.ts';
import type { Input } from './registry.ts';
import { checkFieldNames, leftOutFields } from './source/field-names.ts';
import { badInput, type Field, type LocalInput, type SourceTable } from './source/input.ts';
import { spellingsOf } from './values/convention.ts';
import { castSql, withInputFaults } from './values/typed-rows.ts';

const ROWS_AT_ONCE = 20_480;

/** Selects each row as a JSON object of its values in plain form, and fails on a bad one. */
export function objectsSql(table: SourceTable, columns: readonly Column[]): string {
  const fields = columns.map(({ id, name }) => `${identifier(name)} := CAST(${stored(id)} AS VARCHAR)`);
  return `SELECT to_json(struct_pack(${fields}))::VARCHAR AS line FROM (${castSql(table, columns)})`;
}

/** Checks a file, and writes it as JSON objects of text. Columns that are `given` are checked as their types. */
async function convert(space: Workspace, input: LocalInput, given: readonly ColumnSpec[]) {
  const table = inColumnOrder(await openInput(space, input, { columns: given }), given.length > 0 ? given : undefined);
  checkFieldNames(table);
  const typed = given.length > 0 ? define('rows', { columns: given }).columns : [];
  if (input.epochUnit && !typed.some(({ type }) => type === 'timestamp'))
    throw invalid('a record cannot carry an epoch unit; give the timestamp columns in --columns');
  // The dataset is not known here, and would refuse a field that it lacks.
  const isExtra = ({ isImplied, optionalFrom }: Field) => isImplied || (optionalFrom && table.syntax === 'csv');
  const sent = table.fields.filter((field) => !isExtra(field) || findColumn(typed, field.name));
  const spellings = spellingsOf(table);
  const unclear = sent.find(
    (field) => (field.compactDates || spellings[table.fields.indexOf(field)]?.kind) && !findColumn(typed, field.name),
  );
  if (unclear) throw badInput(table.name, `column ${shown(unclear.name)} holds days or numbers; give its type`);
  const columns = sent.map(({ name }, id) => ({ id, name, type: findColumn(typed, name)?.type ?? 'string' }));
  const path = space.op.tempPath();
  const copy = () =>
    space.duckdb.value(`COPY (${objectsSql(table, columns)})
    TO ${literal(path)} (FORMAT parquet, ROW_GROUP_SIZE ${ROWS_AT_ONCE})`);
  const rows = columns.length > 0 ? await withInputFaults(space, [table], columns, copy) : 0;
  return { path, table, columns, rows: Number(rows) };
}

/** The rows of files as lines of JSON, for a stream. Nothing is given until every file has been read through. */
export async function* jsonLines(
  space: Workspace,
  inputs: readonly Input[],
  given: readonly ColumnSpec[],
  onNote: (note: string) => void,
): AsyncIterable<string[]> {
  const files = [];
  for (const input of inputs)
    for (const local of await localize(space.op, input)) files.push(await convert(space, local, given));
  const tables = files.map(({ table }) => table);
  const columns = files.flatMap((file) => file.columns);
  const leftOut = leftOutFields(tables, columns, 'give it in --columns');
  for (const note of [...tables.flatMap(({ notes = [] }) => notes), ...leftOut]) onNote(note);
  for (const { path, rows } of files) {
    for (let start = 0; start < rows; start += ROWS_AT_ONCE) {
      const sql = `FROM ${readParquet([path])} WHERE file_row_number BETWEEN ${start} AND ${start + ROWS_AT_ONCE - 1}`;
      yield (await space.duckdb.rows(sql)).map(([line]) => String(line));
    }
  }
}
