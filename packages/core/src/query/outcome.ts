import {
  batchOfRows,
  type QueryStats,
  type ResultBatch,
  type ResultColumn,
  type Value,
} from '../formats/results/result.ts';

/** What a statement gives. Its batches may be read only while its operation lasts. */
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

/** A result of one column of text. */
export function textColumn(name: string, values: Iterable<string>): Outcome {
  const rows = [...values].map((value) => [value]);
  return table({ [name]: 'string' }, rows);
}

export type PruningStats = Omit<QueryStats, 'elapsedMs' | 'bytesFetched'>;
