// A CSV message may write 1,234.50 or 14/03/2026, as a file may. Each message settles its own convention, whatever it is
// batched with. Messages of one pattern must settle the same one, so they are surveyed together.
import { addTo } from '../common/add-to.ts';
import { messageOf } from '../common/errors.ts';
import type { Job } from '../context.ts';
import { objectsSql } from '../formats/json-lines.ts';
import type { SourceTable } from '../formats/source/input.ts';
import { looksDecorated, looksLocal, surveySpellings } from '../formats/values/spelling.ts';
import type { Definition } from '../schema/definition.ts';
import { type Batch, badValues, isBadInput, type Reasons, type RoutedMessage, readBatch } from './batch.ts';
import type { Message } from './message.ts';

const isLocal = (cell: string): boolean => looksLocal(cell) || looksDecorated(cell);

/** All that a survey can tell of a cell: the lengths of its runs of digits, and which could be a month or a code. */
function patternOf(cell: string): string {
  if (/^-?[1-9]\d*$/.test(cell)) return 'whole';
  if (!isLocal(cell) && !/^[\d\WeETZ]+$/.test(cell)) return 'text';
  if (/^\d{4}-\d\d-\d\d/.test(cell)) return cell.replace(/\d/g, '9');
  return cell
    .replace(/(?<=\d[T ,]+)\d\d?:[\d:.]+/, (time) => time.replace(/\d/g, '9'))
    .replace(/\d+/g, (run) => `${run.length}${run[0] === '0' ? 'z' : ''}${run.length === 2 && run > '12' ? 'd' : ''};`);
}

/** Undefined if no cell is in a local form. */
function patternOfMessage(parcel: RoutedMessage, definition: Definition): string | undefined {
  const lines = Buffer.from(parcel.json(definition).text).toString().split('\n').filter(Boolean);
  const cells = lines.flatMap((line) => Object.entries<string | null>(JSON.parse(line)));
  if (!cells.some(([, cell]) => cell && isLocal(cell))) return undefined;
  return JSON.stringify(cells.map(([name, cell]) => [name, cell && patternOf(cell.trim())]).sort());
}

async function surveyed(job: Job, definition: Definition, parcels: readonly RoutedMessage[]): Promise<Batch> {
  const { batch } = readBatch(job, definition, parcels);
  const options = { ...batch.table.options, delimiter: ',' };
  const table: SourceTable = { ...batch.table, syntax: 'csv', rawSql: undefined, options };
  await surveySpellings(job, table);
  return { ...batch, table };
}

/** Each parcel in plain form, or why it has none. */
async function normalizeGroup(job: Job, definition: Definition, group: readonly RoutedMessage[]) {
  const results = new Map<Message, RoutedMessage | string>();
  for (let left = group; left.length > 0; left = left.filter(({ message }) => !results.has(message))) {
    const batch = await surveyed(job, definition, left);
    const reasons = await badValues(job, definition, batch);
    for (const [message, reason] of reasons) results.set(message, reason);
    if (reasons.size > 0) continue;
    const lines = await job.duckdb.rows(objectsSql(batch.table, definition.columns));
    for (const [index, { message }] of batch.parcels.entries()) {
      const text = Buffer.from(lines.slice(batch.ends[index - 1] ?? 0, batch.ends[index]).join('\n'));
      results.set(message, { message, json: () => ({ text }), isPlain: true });
    }
    break;
  }
  return results;
}

/** Tries again the parcels that have bad values. Returns those that can now be stored, and corrects the `reasons`. */
export async function normalizeLocalForms(
  job: Job,
  definition: Definition,
  parcels: readonly RoutedMessage[],
  reasons: Reasons,
): Promise<Map<Message, RoutedMessage>> {
  const groups = new Map<string, RoutedMessage[]>();
  for (const parcel of definition.source?.format === 'csv' ? parcels : []) {
    const isTried = reasons.has(parcel.message) && parcel.message.source !== undefined && !parcel.isPlain;
    const pattern = isTried ? patternOfMessage(parcel, definition) : undefined;
    if (pattern !== undefined) addTo(groups, pattern, parcel);
  }
  const plain = new Map<Message, RoutedMessage>();
  for (const group of groups.values()) {
    const results = await normalizeGroup(job, definition, group).catch((thrown) => {
      const error = job.duckdb.explain(thrown);
      if (!isBadInput(error)) throw error;
      return new Map(group.map(({ message }) => [message, messageOf(error)]));
    });
    for (const [message, result] of results) {
      if (typeof result === 'string') reasons.set(message, result);
      else if (reasons.delete(message)) plain.set(message, result);
    }
  }
  return plain;
}
