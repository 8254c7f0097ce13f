// A CSV message may write 1,234.50 or 14/03/2026, as a file may. Each message settles its own convention, whatever it is
// batched with. Messages of one pattern must settle the same one, so they are surveyed together.

import { addTo } from '../common/collections.ts';
import { messageOf } from '../common/errors.ts';
import type { Workspace } from '../duckdb/workspace.ts';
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
function patternOfMessage(routed: RoutedMessage, definition: Definition): string | undefined {
  const lines = Buffer.from(routed.json(definition).text).toString().split('\n').filter(Boolean);
  const cells = lines.flatMap((line) => Object.entries<string | null>(JSON.parse(line)));
  if (!cells.some(([, cell]) => cell && isLocal(cell))) return undefined;
  return JSON.stringify(cells.map(([name, cell]) => [name, cell && patternOf(cell.trim())]).sort());
}

async function surveyed(space: Workspace, definition: Definition, messages: readonly RoutedMessage[]): Promise<Batch> {
  const { batch } = readBatch(space, definition, messages);
  const options = { ...batch.table.options, delimiter: ',' };
  const table: SourceTable = { ...batch.table, syntax: 'csv', rawSql: undefined, options };
  await surveySpellings(space, table);
  return { ...batch, table };
}

/** Each message in plain form, or why it has none. */
async function normalizeGroup(space: Workspace, definition: Definition, group: readonly RoutedMessage[]) {
  const results = new Map<Message, RoutedMessage | string>();
  for (let left = group; left.length > 0; left = left.filter(({ message }) => !results.has(message))) {
    const batch = await surveyed(space, definition, left);
    const reasons = await badValues(space, definition, batch);
    for (const [message, reason] of reasons) results.set(message, reason);
    if (reasons.size > 0) continue;
    const lines = await space.duckdb.rows(objectsSql(batch.table, definition.columns));
    for (const [index, { message }] of batch.messages.entries()) {
      const text = Buffer.from(lines.slice(batch.ends[index - 1] ?? 0, batch.ends[index]).join('\n'));
      results.set(message, { message, json: () => ({ text }), isPlain: true });
    }
    break;
  }
  return results;
}

/** Tries again the messages that have bad values. Returns those that can now be stored, and corrects the `reasons`. */
export async function normalizeLocalForms(
  space: Workspace,
  definition: Definition,
  messages: readonly RoutedMessage[],
  reasons: Reasons,
): Promise<Map<Message, RoutedMessage>> {
  const groups = new Map<string, RoutedMessage[]>();
  for (const routed of definition.source?.format === 'csv' ? messages : []) {
    const isTried = reasons.has(routed.message) && routed.message.source !== undefined && !routed.isPlain;
    const pattern = isTried ? patternOfMessage(routed, definition) : undefined;
    if (pattern !== undefined) addTo(groups, pattern, routed);
  }
  const plain = new Map<Message, RoutedMessage>();
  for (const group of groups.values()) {
    const results = await normalizeGroup(space, definition, group).catch((thrown) => {
      const error = space.duckdb.explain(thrown);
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
