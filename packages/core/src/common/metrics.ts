const metric = (kind: 'counter' | 'gauge' | 'timer', help: string, ...labels: string[]) => ({ kind, help, labels });

/** Timers and ages are in seconds. */
export const METRICS = {
  rows_written: metric('counter', 'Rows that writes and streams have committed', 'dataset'),
  dead_letters: metric('counter', 'Messages of a stream that could not be stored'),
  write_seconds: metric('timer', 'Time of a write, up to its commit', 'dataset'),
  memtable_rows: metric('gauge', 'Unflushed rows', 'dataset'),
  memtable_bytes: metric('gauge', 'Unflushed bytes', 'dataset'),
  memtable_age_seconds: metric('gauge', 'Age of the oldest unflushed batch', 'dataset'),
  flush_seconds: metric('timer', 'Time of a flush', 'dataset'),
  continuous_lag_seconds: metric('timer', 'Time from storing an event to committing its windows', 'query'),
  continuous_failures: metric('counter', 'Runs of a continuous query that failed', 'query'),
  late_events: metric('counter', 'Events that came after one of their windows had expired', 'query'),
  query_seconds: metric('timer', 'Time of a SQL request, up to the end of its result'),
  partitions_read: metric('counter', 'Partitions that queries read', 'dataset'),
  partitions_pruned: metric('counter', 'Partitions that queries ruled out', 'dataset'),
  chunksets_read: metric('counter', 'Chunksets that queries read', 'dataset'),
  chunksets_pruned: metric('counter', 'Chunksets that queries ruled out', 'dataset'),
  cache_hits: metric('counter', 'Reads of a stored file that the local cache answered'),
  cache_misses: metric('counter', 'Reads of a stored file that had to fetch some of it'),
  store_call_seconds: metric('timer', 'Time of a call to the store', 'call'),
  store_failures: metric('counter', 'Calls to the store that failed, even if a retry succeeded', 'call'),
};

export type MetricName = keyof typeof METRICS;

export type Labels = Readonly<Record<string, string>>;

/** A counter's increase, a gauge's level, or one timing. */
export interface Measurement {
  readonly name: string;
  readonly kind: 'counter' | 'gauge' | 'timer';
  readonly value: number;
  readonly labels: Labels;
}

export type OnMetric = (measurement: Measurement) => void;
