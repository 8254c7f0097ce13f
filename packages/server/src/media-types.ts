import type { InputFormat } from '#core';

export const MEDIA_TYPES = {
  json: 'application/json',
  ndjson: 'application/x-ndjson',
  csv: 'text/csv',
  arrow: 'application/vnd.apache.arrow.stream',
  parquet: 'application/vnd.apache.parquet',
} as const;

/** Rows are taken in every format of an answer, and as a workbook. */
export const INPUT_TYPES = {
  ...MEDIA_TYPES,
  xlsx: 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet',
} as const satisfies Record<InputFormat, string>;

/** A body whose format is to be told from its content and `filename`. */
export const ANY_FILE = 'application/octet-stream';

/** These say nothing of the format of the rows. */
export const UNTOLD_TYPES = [
  ANY_FILE,
  'application/gzip',
  'application/x-gzip',
  'application/zstd',
  'application/zip',
  'application/x-zip-compressed',
];

export const TAB_SEPARATED = 'text/tab-separated-values';

const FORMATS = new Map<string, InputFormat>([
  ...Object.entries(INPUT_TYPES).map(([format, type]): [string, InputFormat] => [type, format as InputFormat]),
  ['application/ndjson', 'ndjson'],
  ['application/jsonl', 'ndjson'],
  ['application/csv', 'csv'],
  [TAB_SEPARATED, 'csv'],
  ['application/vnd.apache.arrow.file', 'arrow'],
  ['application/parquet', 'parquet'],
  ['application/x-parquet', 'parquet'],
]);

export const bareType = (header: string): string => (header.split(';')[0] ?? '').trim().toLowerCase();

export const formatOfType = (type: string): InputFormat | undefined => FORMATS.get(type);
