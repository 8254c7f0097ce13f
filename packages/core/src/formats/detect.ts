// Tells what a file is. Its content decides; a name or a given format only settles what the content leaves open.
import { invalid } from '../common/errors.ts';
import type { Compression } from './containers/compressed.ts';
import { about, type InputFormat } from './source/input.ts';
import type { ReadOptions } from './source/read-options.ts';

export const HEAD_BYTES = 4096;

export type BinaryKind = Compression | 'zip' | 'parquet' | 'arrow';

// Each is matched against the head in hexadecimal. A word that could start a header is not enough by itself.
const READ: readonly (readonly [RegExp, BinaryKind])[] = [
  [/^1f8b/, 'gzip'],
  [/^(28b52ffd|5.2a4d18)/, 'zstd'],
  [/^504b(0304|0506|0708|3030504b)/, 'zip'],
  [/^50415231(1[5-9]|(..)*00|(..)*50415231$)/, 'parquet'],
  [/^(4152524f57310000|ffffffff)/, 'arrow'],
];

const UNPACK = 'unpack it, or use gzip, zstd or zip';
const CONVERT = 'convert it to Parquet or CSV';

const NOT_READ: readonly (readonly [RegExp, what: string, advice: string])[] = [
  [/^d0cf11e0/, 'an .xls spreadsheet, or a workbook with a password', 'save it as .xlsx with no password, or as CSV'],
  [/^425a683.(314159265359|177245385090)/, 'bzip2 data', UNPACK],
  [/^fd377a585a00/, 'xz data', UNPACK],
  [/^04224d18/, 'LZ4 data', UNPACK],
  [/^(ff060000734e61507059|82534e41505059)/, 'Snappy data', UNPACK],
  [/^1f9d/, 'the output of compress (.Z)', UNPACK],
  [/^377abcaf271c/, 'a 7z archive', UNPACK],
  [/^526172211a07/, 'a RAR archive', UNPACK],
  [/^.{514}7573746172(00|202000)/, 'a tar archive', UNPACK],
  [/^4f626a01/, 'an Avro container', CONVERT],
  [/^4f5243(..)*00/, 'an ORC file', CONVERT],
  [/^46454131(..)*00/, 'a Feather file of version 1', 'write it as version 2'],
  [/^50415245(..)*00/, 'an encrypted Parquet file', 'decrypt it'],
  [/^53514c69746520666f726d6174203300/, 'a SQLite database', CONVERT],
  [/^.{14}004455434b/, 'a DuckDB database', CONVERT],
  [/^894844460d0a/, 'an HDF5 file', CONVERT],
  [/^800[2-5]/, 'a Python pickle', CONVERT],
  [/^255044462d3/, 'a PDF document', CONVERT],
  [/^(89504e47|ffd8ff)/, 'an image', 'give a file of rows'],
];

/** Undefined for what may be text. A known format that Filo does not read is refused. */
export function binaryKind(head: Buffer, name: string | undefined): BinaryKind | undefined {
  const start = head.toString('hex', 0, 512);
  const kind = READ.find(([magic]) => magic.test(start))?.[1];
  const other = kind ? undefined : NOT_READ.find(([magic]) => magic.test(start));
  if (other) throw invalid(about(name, `this is ${other[1]}, which Filo does not read; ${other[2]}`));
  return kind;
}

const BY_EXTENSION = new Map<string | undefined, InputFormat>([
  ['csv', 'csv'],
  ['tsv', 'csv'],
  ['ndjson', 'ndjson'],
  ['jsonl', 'ndjson'],
  ['json', 'json'],
  ['parquet', 'parquet'],
  ['arrow', 'arrow'],
  ['arrows', 'arrow'],
  ['feather', 'arrow'],
  ['xlsx', 'xlsx'],
]);

const extensionOf = (name = ''): string | undefined => /\.(\w+?)(\.gz|\.zstd?)*$/.exec(name.toLowerCase())?.[1];

/** Arrow streams from before version 0.15 have no magic number. They start with a length and an offset. */
export const mayBeOldArrow = (head: Buffer, { name, format }: { name?: string; format?: InputFormat }): boolean =>
  (format ?? BY_EXTENSION.get(extensionOf(name))) === 'arrow' && /^.{6}00..000000/.test(head.toString('hex', 0, 8));

const LIKE_JSON = /^\s*(\p{Cc}?\{|\[\s*[{\]])/u;
const SURELY_JSON = /^\s*(\[\s*)?\{\s*"(?:[^"\\]|\\.)*"\s*:/;
const MARKUP = /^\s*<(\?xml\s|!doctype html|html[\s>])/i;

/** How to read a file that is none of the binary kinds. `head` is its start as UTF-8. */
export function textFormat(
  head: string,
  { name, format: given, ...options }: ReadOptions & { name?: string; format?: InputFormat },
): { format: InputFormat; delimiter?: string } {
  const extension = extensionOf(name);
  const claimed = given ?? BY_EXTENSION.get(extension);
  const isSaidCsv = [options.delimiter, options.header, options.skipLines].some((option) => option !== undefined);
  if (MARKUP.test(head) && !isSaidCsv)
    throw invalid(about(name, 'this is XML or HTML, which Filo does not read; save it as .xlsx or CSV'));
  const [firstLine = ''] = head.trimStart().split(/[\r\n]/, 1);
  const isTabbed = extension === 'tsv' && (head.includes('\t') || isSaidCsv || !/[,;|]/.test(firstLine));
  const csv = { format: 'csv', delimiter: isTabbed ? '\t' : undefined } as const;
  if (claimed === undefined) return LIKE_JSON.test(head) ? { format: 'json' } : csv;
  if (claimed === 'csv') return SURELY_JSON.test(head) && !isSaidCsv ? { format: 'json' } : csv;
  const isJson = claimed === 'json' || claimed === 'ndjson';
  if (!isJson && SURELY_JSON.test(head)) return { format: 'json' };
  // One broken line at the top does not make JSON a table.
  const isTable = /[,;\t|]/.test(firstLine) && /[\r\n]./.test(head.trim()) && !/^\s*[{[]|\0|":/m.test(head);
  // Otherwise the reader of the format that it claims says what is wrong with it.
  return isTable ? csv : { format: claimed };
}
