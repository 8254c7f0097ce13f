// The answer to a repeated query is kept with the commits that it was read from, and given again while they are the latest.
import { setImmediate } from 'node:timers/promises';
import type { Job } from '../../context.ts';
import { VECTOR_BYTES } from '../../duckdb/ballast.ts';
import type { ResultBatch, ResultColumn, Value } from '../../formats/results/result.ts';
import type { DatasetName } from '../../schema/names.ts';
import type { PruningStats } from '../execute/run.ts';
import type { Plan } from '../plan.ts';

/** A larger result takes longer to send than to work out again. */
export const KEPT_RESULT_BYTES = 1024 * 1024;

interface Answer {
  readonly columns: ResultColumn[];
  readonly batches: readonly ResultBatch[];
  readonly pruning: PruningStats;
}

export interface KeptResult extends Answer {
  readonly read: readonly { readonly dataset: DatasetName; readonly entryId: string }[];
  readonly bytes: number;
}

/** The caller may change what it gets. */
const copied = (columns: readonly ResultColumn[]): ResultColumn[] => columns.map((column) => ({ ...column }));

/** Decodes a small batch once. Lists and structs are decoded anew, for the same reason. */
function decodedOnce(batch: ResultBatch): ResultBatch {
  const known: Value[][] = [];
  const values = (column: number): Value[] => {
    const found = known[column] ?? batch.values(column);
    if (found.every((value) => typeof value !== 'object' || value === null)) known[column] = found;
    return [...found];
  };
  return { ...batch, values };
}

export async function recallResult({ results, catalog }: Job, question: string): Promise<Answer | undefined> {
  const kept = results.get(question);
  if (!kept) return undefined;
  // Nothing else here need wait for I/O, and a caller that polls would starve the very write that it waits for.
  await setImmediate();
  for (const { dataset, entryId } of kept.read) {
    // Planning the query anew explains a failure.
    const found = await catalog.find(dataset).catch(() => undefined);
    if (found?.head.entryId !== entryId) return undefined;
  }
  return { columns: copied(kept.columns), batches: kept.batches, pruning: { ...kept.pruning, reused: 'result' } };
}

export function keepResult({ session, relations }: Plan, question: string, answer: Answer, valueBytes: number): void {
  // What AT names may leave the history, and a sample is found by another name than its dataset's.
  if (relations.some(({ sample, tables }) => sample || tables.some((table) => table.at_clause))) return;
  const { columns, batches, pruning } = answer;
  session.job.results.set(question, {
    columns: copied(columns),
    batches: batches.map(decodedOnce),
    pruning: { ...pruning },
    read: relations.map(({ dataset, snapshot }) => ({ dataset, entryId: snapshot.entryId })),
    bytes: question.length + 2 * valueBytes + batches.length * columns.length * VECTOR_BYTES,
  });
}
