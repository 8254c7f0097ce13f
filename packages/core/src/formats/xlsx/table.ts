import { FiloError, present, reworded } from '../../common/errors.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import { openCsv } from '../csv/table.ts';
import type { LocalInput, OnReject, Reject, SourceTable } from '../source/input.ts';
import { overlaid } from '../source/overlay.ts';

/** Opens a sheet that has been written out as CSV, and gives places in it as the sheet's rows. */
export async function openSheet(space: Workspace, input: LocalInput, reject?: OnReject): Promise<SourceTable> {
  const { textColumns, shifts } = present(input.grid);
  const rowOf = (line: number): number => line - (shifts.findLast(([from]) => from <= line)?.[1] ?? 0);
  const byRow = (text: string): string =>
    text.replace(/(?<=^|, |^line \d+: |, line \d+: )line (\d+)/g, (_, line: string) => `row ${rowOf(Number(line))}`);
  const rejectRow = reject && ((row: Reject) => reject({ ...row, place: byRow(row.place) }));
  const table = await openCsv(space, input, rejectRow).catch((error) => {
    throw error instanceof FiloError ? reworded(error, byRow(error.message)) : error;
  });
  // Text cells stay text, whatever they spell.
  for (const index of textColumns) Object.assign(table.fields[index] ?? {}, { knownType: 'string' });
  return overlaid(table, {
    isSheet: true,
    locate: async (row) => byRow(await table.locate(row)),
    get notes() {
      return table.notes?.map(byRow);
    },
  });
}
