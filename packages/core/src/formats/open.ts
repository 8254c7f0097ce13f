import type { Table } from 'apache-arrow';
import { counted, invalid } from '../common/errors.ts';
import type { Workspace } from '../duckdb/workspace.ts';
import { sameName } from '../schema/names.ts';
import type { ColumnSpec } from '../schema/spec.ts';
import { openCsv } from './csv/table.ts';
import { withPartitionFields } from './folders/hive.ts';
import { captureObjects, type ObjectOptions, type OpenRows, openJson } from './json/table.ts';
import { about, type Destination, type LocalInput, type Reject, type SourceTable } from './source/input.ts';
import { overlaid } from './source/overlay.ts';
import type { ReadOptions } from './source/read-options.ts';

/** Objects with one property for each column, or an Arrow table. */
export type Rows = readonly object[] | Table;

// By shape, since the caller's copy of apache-arrow may not be ours.
export function isArrowTable(rows: Rows): rows is Table {
  if (Array.isArray(rows)) return false;
  if (typeof rows === 'object' && rows !== null && 'schema' in rows && 'batches' in rows) return true;
  throw invalid('rows must be an array of objects or an Arrow table');
}

/** With `reject`, rows that cannot be read go there. */
export async function openInput(
  space: Workspace,
  input: LocalInput,
  into: Destination,
  reject?: (row: Reject) => void,
): Promise<SourceTable> {
  const opened = await openFormat(space, input, into, reject);
  const table = await withPartitionFields(space, opened.options ? opened : { ...opened, options: input });
  const { notes = [] } = input;
  if (notes.length === 0) return table;
  return overlaid(table, {
    get notes() {
      return [...notes, ...(table.notes ?? [])];
    },
  });
}

/** Gives a table that names no unit for epoch numbers that of its write, or else of its dataset. */
export function withEpochUnit(table: SourceTable, write: ReadOptions, { defaults }: Destination): SourceTable {
  const epochUnit = table.options?.epochUnit ?? write.epochUnit ?? defaults?.epochUnit;
  return epochUnit ? Object.assign(table, { options: { ...table.options, epochUnit } }) : table;
}

/** Gives the fields of a file with no header the names of the columns that they fill. */
export function inColumnOrder(table: SourceTable, columns: readonly ColumnSpec[] | undefined): SourceTable {
  if (!table.isPositional || !columns) return table;
  const own = table.fields.filter(({ isImplied }) => !isImplied);
  const implied = table.fields.slice(own.length);
  // A file in a partition's folder may leave out the partition's columns.
  const filled =
    own.length === columns.length
      ? columns
      : columns.filter((column) => !implied.some(({ name }) => sameName(name, column.name)));
  if (own.length !== filled.length)
    throw invalid(
      about(
        table.name,
        `with no header, its ${counted(own.length, 'value')} a row cannot fill ${counted(filled.length, 'column')}`,
      ),
    );
  return Object.assign(table, { fields: own.map((field, index) => ({ ...field, name: filled[index]?.name })) });
}

async function openFormat(
  space: Workspace,
  input: LocalInput,
  into: Destination,
  reject?: (row: Reject) => void,
): Promise<SourceTable> {
  switch (input.format) {
    case 'csv':
      return openCsv(space, input, reject);
    case 'json':
    case 'ndjson':
      return openJson(space, input, into, reject);
    case 'xlsx':
      return (await import('./xlsx/table.ts')).openSheet(space, input, reject);
    case 'parquet':
      return (await import('./parquet/table.ts')).openParquet(space, [input.path], input.name, into);
    case 'arrow':
      return (await import('./arrow/table.ts')).openArrow(space, input, into);
  }
}

/** Takes the rows as they are now, and returns how to open them. */
export function captureRows(space: Workspace, rows: Rows, options: ObjectOptions): OpenRows {
  if (isArrowTable(rows)) return async (into) => (await import('./arrow/table.ts')).openArrowTable(space, rows, into);
  return captureObjects(space, rows, options);
}
