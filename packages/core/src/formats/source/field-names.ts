// Checks an input's field names against each other and against the dataset's columns, before any value is read.

import { shown } from '../../common/errors.ts';
import { checkColumnCount } from '../../schema/define.ts';
import { type Column, nearColumn } from '../../schema/definition.ts';
import { foldCase, repeated } from '../../schema/names.ts';
import { about, badInput, type SourceTable } from './input.ts';

export function checkFieldNames({ name, fields, syntax }: SourceTable): void {
  checkColumnCount(fields.length);
  const advice = '; to name the columns yourself, give --columns with --no-header and --skip-lines';
  const [where, fix] = syntax === 'csv' ? ['line 1: ', advice] : ['', ''];
  const unnamed = fields.findIndex((field) => field.name === '');
  if (unnamed >= 0) throw badInput(name, `${where}column ${unnamed + 1} has no name${fix}`);
  const twice = repeated(fields.map((field) => field.name));
  if (twice !== undefined) throw badInput(name, `${where}column ${shown(twice)} is given twice${fix}`);
}

export async function refuseUnknownFields(table: SourceTable, columns: readonly Column[]): Promise<void> {
  const known = new Set(columns.map(({ name }) => foldCase(name)));
  const unknown = table.fields.find(({ name, optionalFrom }) => !optionalFrom && !known.has(foldCase(name)));
  if (!unknown) return;
  const [where, fix] =
    table.syntax === 'csv' ? ['line 1: ', ', or --no-header if no line names the columns'] : ['', ''];
  throw badInput(table.name, where + withMergeAdvice(unknownColumn(unknown.name, columns)) + fix, 'unknown_column');
}

export const withMergeAdvice = (fault: string): string =>
  `${fault}${fault.endsWith('?') ? '' : '.'} Use merge_schema to add it`;

/** One note for each optional field that no column takes, however many files have it. */
export function leftOutFields(
  tables: readonly SourceTable[],
  columns: readonly Column[],
  remedy = 'add a column of that name',
): string[] {
  const seen = new Set(columns.map(({ name }) => foldCase(name)));
  const notes: string[] = [];
  for (const table of tables) {
    for (const { name, optionalFrom } of table.fields) {
      if (!optionalFrom || seen.has(foldCase(name))) continue;
      seen.add(foldCase(name));
      const note = `left out ${shown(name)}, which comes from ${optionalFrom}; to keep it, ${remedy}`;
      notes.push(about(table.name, note));
    }
  }
  return notes;
}

export function unknownColumn(name: string, columns: readonly Pick<Column, 'name'>[], value?: string): string {
  const names = shown(columns.map((column) => column.name).join(', '));
  return `unknown column ${shown(name)}${value === undefined ? '' : ` (value ${shown(value)})`}; the columns are ${names}${nearColumn(columns, name)}`;
}
