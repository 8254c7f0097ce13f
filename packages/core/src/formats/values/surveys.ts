// Casts take only values that can mean one thing. When they refuse one that the rest of its input might explain, that is
// surveyed, and the casts run again. So a plain input is read once, and a plainly bad value costs no survey.

import type { Workspace } from '../../duckdb/workspace.ts';
import type { Column } from '../../schema/definition.ts';
import { badInput, type Field, type SourceTable } from '../source/input.ts';
import { type BadValue, Checks, columnsOf } from './checks.ts';
import { familyOf } from './convention.ts';
import { mayBeEpoch, type RowFault, surveyEpochs } from './epochs.ts';
import { looksDecorated, looksLocal, surveySpellings } from './spelling.ts';

type Refused = Omit<BadValue, 'row'>;

/** Surveys the timestamp fields whose bad values may be epochs. Returns the parts that would be misread. */
export async function misreadEpochs(space: Workspace, table: SourceTable, columns: readonly Column[], bad: Refused[]) {
  const filled = columnsOf(table, columns);
  const misread: RowFault[] = [];
  for (const index of new Set(bad.filter(({ value }) => mayBeEpoch(value)).map(({ index }) => index))) {
    const field = table.fields[index];
    if (!field || field.digits || filled[index]?.type !== 'timestamp') continue;
    const { faults, warning } = await surveyEpochs(space, table, index, field);
    if (warning) field.note = `${await table.locate(warning.row)}, ${warning.fault}`;
    for (const fault of faults) misread.push(fault);
  }
  return misread;
}

/** Runs the surveys that these values call for. Returns whether the casts have changed. */
export async function reconsider(space: Workspace, table: SourceTable, columns: readonly Column[], bad: Refused[]) {
  const families = columnsOf(table, columns).map((column) => familyOf(column?.type ?? 'string'));
  const isTyped = (index: number): boolean => families[index] === 'number' || families[index] === 'date';
  const isLocal = ({ index, value }: Refused): boolean =>
    (families[index] === 'number' && looksDecorated(value)) || (isTyped(index) && looksLocal(value));
  const casts = (): string => new Checks(table, columns).strictSql('');
  const before = casts();
  if (bad.some(isLocal)) {
    // A column of words says nothing of how numbers are written.
    const isWanted = ({ sample = [] }: Field, at: number) => isTyped(at) || sample.every((value) => /\d/.test(value));
    const wanted = table.fields.flatMap((field, index) => (isWanted(field, index) ? [index] : []));
    await surveySpellings(space, table, wanted);
  }
  const [misread] = await misreadEpochs(space, table, columns, bad);
  if (misread) throw badInput(table.name, `${await table.locate(misread.row)}, ${misread.fault}`);
  return casts() !== before;
}

/** Amounts in the first rows would fail at once. */
export async function surveyAmounts(space: Workspace, table: SourceTable, columns: readonly Column[]): Promise<void> {
  const filled = columnsOf(table, columns);
  const amounts = table.fields.flatMap(({ sample = [] }, index) => {
    const value = familyOf(filled[index]?.type ?? 'string') === 'number' ? sample.find(looksDecorated) : undefined;
    return value === undefined ? [] : [{ index, value }];
  });
  if (amounts.length > 0) await reconsider(space, table, columns, amounts);
}
