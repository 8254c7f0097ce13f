import { type Analysis, type Histogram, type QueryStats, type Value, valueText } from '#core/browser';

export const isNumeric = (type: string): boolean => /^(int|long|double|decimal\(.*\)|u?hugeint|ubigint)$/.test(type);

export const wholeText = (value: Value = null): string => (value === null ? 'NULL' : valueText(value));

export const count = (value: number): string => value.toLocaleString('en-US');

/** As in "3,000 rows". The engine's messages use core's `counted`, which writes "3000 rows". */
export const prettyCount = (value: number, thing: string): string =>
  `${count(value)} ${thing}${value === 1 ? '' : 's'}`;

export function byteSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  return `${(bytes / 1000 ** power).toFixed(power && 1)} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}

export const duration = (ms: number): string =>
  ms < 1000 ? `${ms.toFixed(ms < 10 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(1)} s`;

export function summary({ partitionsRead, partitionsTotal, elapsedMs, sample, projection }: QueryStats): string {
  if (sample ?? projection)
    return `${duration(elapsedMs)}, from ${sample ? `the sample table ${sample}` : `the projection ${projection}`}`;
  return `${duration(elapsedMs)}${partitionsTotal > 0 ? `, ${count(partitionsRead)} of ${count(partitionsTotal)} partitions read` : ''}`;
}

export const HISTOGRAM_TITLES: readonly [keyof Analysis['histograms'], string][] = [
  ['rowsPerPartition', 'Rows per partition'],
  ['chunksetsPerPartition', 'Chunksets per partition'],
  ['rowsPerChunkset', 'Rows per chunkset'],
  ['skippedRowsPerChunkset', 'Skipped rows per chunkset'],
];

export const histogramRange = ({ min, median, max }: Histogram): string =>
  `min ${count(min)}, median ${count(median)}, max ${count(max)}`;

export const bucketLabel = ({ from, to }: Histogram['buckets'][number]): string =>
  from === to ? count(from) : `${count(from)} to ${count(to)}`;

export const layoutOf = ({ partitions, chunksets, files, bytes }: Analysis): string =>
  [
    prettyCount(partitions, 'partition'),
    prettyCount(chunksets, 'chunkset'),
    prettyCount(files, 'file'),
    byteSize(bytes),
  ].join(', ');
