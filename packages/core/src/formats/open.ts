// Opens an input of any format, or rows in memory, as a table whose values are not checked yet.

import type { Table } from 'apache-arrow';
import { counted, invalid, present } from '../common/errors.ts';
import type { Workspace } from '../duckdb/workspace.ts';
import { sameName } from '../schema/names.ts';
import type { ColumnSpec } from '../schema/spec.ts';
import { withPartitionFields } from './folders/hive.ts';
import type { FileFormat } from './format.ts';
import { captureObjects, type ObjectOptions, type OpenRows } from './json/table.ts';
import { fileFormat } from './registry.ts';
import { badInput, type Destination, type SourceTable } from './source/input.ts';
import { withLeadingNotes } from './source/overlay.ts';
import type { ReadOptions } from './source/read-options.ts';

/** Objects with one property for each column, or an Arrow table. */
export type Rows = readonly object[] | Table;

// By shape, since the caller's copy of apache-arrow may not be ours.
export function isArrowTable(rows: Rows): rows is Table {
  if (Array.isArray(rows)) return false;
  if (typeof rows === 'object' && rows !== null && 'schema' in rows && 'batches' in rows) return true;
  throw invalid('rows must be an array of objects or an Arrow table');
}

export const openInput: FileFormat['open'] = async (space, input, into, reject) => {
  const opened = await fileFormat(input.format).open(space, input, into, reject);
  const table = await withPartitionFields(space, opened.options ? opened : { ...opened, options: input });
  return input.notes?.length ? withLeadingNotes(table, input.notes) : table;
};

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
  const values = counted(own.length, 'value');
  if (own.length !== filled.length)
    throw badInput(table.name, `with no header, its ${values} a row cannot fill ${counted(filled.length, 'column')}`);
  return Object.assign(table, { fields: own.map((field, index) => ({ ...field, name: filled[index]?.name })) });
}

/** Takes the rows as they are now, and returns how to open them. */
export function captureRows(space: Workspace, rows: Rows, options: ObjectOptions): OpenRows {
  if (!isArrowTable(rows)) return captureObjects(space, rows, options);
  return async (into) => present(fileFormat('arrow').openArrowTable)(space, rows, into);
}
