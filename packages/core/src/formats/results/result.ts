import type { Table } from 'apache-arrow';

/**
 * A result value. An integer is a number up to 2^53 - 1 and a string beyond. Timestamps and dates are ISO 8601,
 * decimals are strings, lists and structs are arrays and objects, and any other type is its text.
 */
export type Value = null | boolean | number | string | Value[] | { [field: string]: Value };

export interface ResultColumn {
  name: string;
  /** One of Filo's types, or DuckDB's name in lower case for any other. */
  type: string;
}

export interface QueryStats {
  partitionsTotal: number;
  partitionsRead: number;
  chunksetsTotal: number;
  chunksetsRead: number;
  /** Read from the store; what the cache already held is not counted. */
  bytesFetched: number;
  workers: number;
  elapsedMs: number;
  /** Whether the answer is an estimate. It is there after `WITH ERROR`, and when a sample table was read. */
  approximate?: boolean;
  /** The sample table that gave the estimate. */
  sample?: string;
  /** If asked for: by row and column, the absolute error of each estimated `count`, `sum` and `avg`, or else null. */
  margins?: (number | null)[][];
  /** What was taken from earlier runs of the query: its whole result, or the partial aggregates of unchanged files. */
  reused?: 'result' | 'partials';
  /** The projection that was read instead of the rows. */
  projection?: string;
}

export interface Result {
  readonly columns: ResultColumn[];
  readonly rows: Value[][];
  readonly stats: QueryStats;
  toArrow(): Table;
}

/** Some rows of a result, held by column. */
export interface ResultBatch {
  readonly length: number;
  values(column: number): Value[];
  /** The column as Arrow lays it out, where it is held that way already. */
  buffers?(column: number): { data: Uint8Array; validity: Uint8Array | undefined } | undefined;
}

/** A result that is read once, batch by batch. Read it to the end or close it. */
export interface ResultStream extends AsyncIterable<ResultBatch> {
  readonly columns: ResultColumn[];
  /** Final once the last batch has been read. */
  readonly stats: QueryStats;
  close(): void;
}

export function batchOfRows(rows: readonly Value[][]): ResultBatch {
  return { length: rows.length, values: (column) => rows.map((row) => row[column] ?? null) };
}

export function rowsOf(batch: ResultBatch, width: number): Value[][] {
  const columns = Array.from({ length: width }, (_, column) => batch.values(column));
  return Array.from({ length: batch.length }, (_, row) => columns.map((values) => values[row] as Value));
}

/** For formats that find a column by its name: a second `a` becomes `a_1`. */
export function distinctNames(columns: readonly ResultColumn[]): ResultColumn[] {
  const taken = new Set<string>();
  return columns.map((column) => {
    let { name } = column;
    for (let suffix = 1; taken.has(name.toLowerCase()); suffix++) name = `${column.name}_${suffix}`;
    taken.add(name.toLowerCase());
    return { ...column, name };
  });
}
