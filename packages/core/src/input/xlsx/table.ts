import type { Job } from '../../context.ts';
import { openCsv } from '../csv/table.ts';
import type { Destination, LocalInput, Reject, SourceTable } from '../input.ts';

/** Opens a sheet that has been written out as CSV. A column of text cells stays text, whatever they spell. */
export async function openSheet(
  job: Job,
  input: LocalInput,
  _into: Destination,
  reject?: (row: Reject) => void,
): Promise<SourceTable> {
  const table = await openCsv(job, input, reject);
  for (const index of input.textColumns ?? []) Object.assign(table.fields[index] ?? {}, { knownType: 'string' });
  return table;
}
