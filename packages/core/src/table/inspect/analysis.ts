export interface Histogram {
  min: number;
  median: number;
  max: number;
  /** Each bucket counts the values from `from` to `to`, both included. */
  buckets: { from: number; to: number; count: number }[];
}

/** How a dataset version is laid out. Histograms cover flushed rows. */
export interface Analysis {
  dataset: string;
  commit: number;
  rows: number;
  skippedRows: number;
  memtableRows: number;
  partitions: number;
  chunksets: number;
  files: number;
  bytes: number;
  histograms: Record<
    'rowsPerPartition' | 'chunksetsPerPartition' | 'rowsPerChunkset' | 'skippedRowsPerChunkset',
    Histogram
  >;
  largestPartitions: { key: (string | null)[]; rows: number; chunksets: number }[];
  advice: string[];
}
