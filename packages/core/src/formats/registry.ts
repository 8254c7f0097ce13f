// The one list of input formats. Detection, flags, media types and the decoding of messages all derive from it.
import { invalid, shown } from '../common/errors.ts';
import { arrow } from './arrow/format.ts';
import { avro } from './avro/format.ts';
import { csv } from './csv/format.ts';
import type { FileFormat, MessageFormat } from './format.ts';
import { json, ndjson } from './json/format.ts';
import { parquet } from './parquet/format.ts';
import { DECLARED_OPTIONS, type ReadOptions } from './source/read-options.ts';
import { xlsx } from './xlsx/format.ts';

/** Of two formats that recognize a text, the later one reads it. */
const FORMATS = [csv, ndjson, json, parquet, arrow, xlsx, avro] as const;

export const FILE_FORMATS: readonly Listed[] = FORMATS.filter((format) => 'open' in format);
export const MESSAGE_FORMATS: readonly MessageFormat[] = FORMATS.filter((format) => 'decode' in format);
export const INPUT_FORMATS: readonly InputFormat[] = FILE_FORMATS.map(({ name }) => name);
export const READ_OPTIONS = DECLARED_OPTIONS.filter(({ key }) => FILE_FORMATS.some((f) => f.options.includes(key)));

export type InputFormat = Extract<(typeof FORMATS)[number], FileFormat>['name'];
type Listed = FileFormat & { readonly name: InputFormat };

/** A file of rows. It may be compressed with gzip or zstd, or be a zip of such files. */
export interface Input extends ReadOptions {
  /** A path, the bytes, or a stream of them. For `importFiles`, the path may be a folder or a glob. */
  source: string | Uint8Array | AsyncIterable<Uint8Array>;
  /** Default: told by the content and the name. */
  format?: InputFormat;
  /** What messages call it. Folders in it that are named `name=value` give columns. Default: the path. */
  name?: string;
  /** Refuses bytes or a stream that is larger, or unzips to more. */
  maxBytes?: number;
}

export function fileFormat(name: string): Listed {
  const format = FILE_FORMATS.find((each) => each.name === name);
  if (!format) throw invalid(`there is no input format ${shown(name)}; use ${INPUT_FORMATS.join(', ')}`);
  return format;
}
