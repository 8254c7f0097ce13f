import { FILE_FORMATS, type InputFormat } from '#core';

/** The types in which a result can be answered. */
export const MEDIA_TYPES = {
  json: 'application/json',
  ndjson: 'application/x-ndjson',
  csv: 'text/csv',
  arrow: 'application/vnd.apache.arrow.stream',
  parquet: 'application/vnd.apache.parquet',
} as const;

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

export const bareType = (header: string): string => (header.split(';')[0] ?? '').trim().toLowerCase();

export const formatOfType = (type: string): InputFormat | undefined =>
  FILE_FORMATS.find(({ mediaTypes }) => mediaTypes.includes(type))?.name;

/** The main type of each input format, with those of answers first. */
export const INPUT_TYPES = [
  ...new Set([...Object.values(MEDIA_TYPES), ...FILE_FORMATS.map(({ mediaTypes }) => mediaTypes[0])]),
].filter(formatOfType);
