import { batchOfRows, type ResultBatch, type ResultColumn, type Value } from '../formats/results/result.ts';
import type { WriteResult } from '../write/options.ts';
import type { PruningStats } from './execute/run.ts';

/** What a statement gives. Its batches may be read only while its job lasts. */
export interface Outcome {
  readonly columns: ResultColumn[];
  readonly batches: Iterable<ResultBatch> | AsyncIterable<ResultBatch>;
  readonly pruning?: PruningStats;
}

export const DONE: Outcome = { columns: [], batches: [] };

/** `columns` maps names to types. */
export function table(columns: Record<string, string>, rows: Value[][]): Outcome {
  return {
    columns: Object.entries(columns).map(([name, type]) => ({ name, type })),
    batches: rows.length > 0 ? [batchOfRows(rows)] : [],
  };
}

export const written = ({ rows, commit }: WriteResult): Outcome =>
  table({ rows: 'long', commit: 'long' }, [[rows, commit]]);
