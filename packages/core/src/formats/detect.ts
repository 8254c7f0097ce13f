// Tells what a file is. Its content decides; a name or a given format only settles what the content leaves open.

import type { Compression } from './containers/compressed.ts';
import type { FileFormat } from './format.ts';
import { FILE_FORMATS, fileFormat } from './registry.ts';
import { badInput, extensionOf, type RawFile } from './source/input.ts';
import { describesCsv } from './source/read-options.ts';

export const HEAD_BYTES = 4096;

// Each pattern is matched against the head in hexadecimal.
const CONTAINERS = [
  [/^1f8b/, 'gzip'],
  [/^(28b52ffd|5.2a4d18)/, 'zstd'],
  [/^504b(0304|0506|0708|3030504b)/, 'zip'],
] as const;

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

const MARKUP = /^\s*<(\?xml\s|!doctype html|html[\s>])/i;

function claimedFormat({ name, format }: RawFile): FileFormat | undefined {
  const extension = extensionOf(name) ?? '';
  return format ? fileFormat(format) : FILE_FORMATS.find(({ extensions }) => extensions.includes(extension));
}

/** A container or a binary format, or undefined for what may be text. A known format that Filo does not read is refused. */
export function binaryKind(head: Buffer, file: RawFile): Compression | 'zip' | FileFormat | undefined {
  const start = head.toString('hex', 0, 512);
  const kind = CONTAINERS.find(([magic]) => magic.test(start))?.[1] ?? FILE_FORMATS.find((f) => f.magic?.test(start));
  if (kind) return kind;
  const other = NOT_READ.find(([magic]) => magic.test(start));
  if (other) throw badInput(file.name, `this is ${other[1]}, which Filo does not read; ${other[2]}`);
  const claimed = claimedFormat(file);
  return claimed?.weakMagic?.test(start) ? claimed : undefined;
}

/** The format of a file that is none of the binary kinds. `head` is its start as UTF-8. */
export function textFormat(head: string, file: RawFile): FileFormat {
  if (MARKUP.test(head) && !describesCsv(file))
    throw badInput(file.name, 'this is XML or HTML, which Filo does not read; save it as .xlsx or CSV');
  const claimed = claimedFormat(file);
  // If none recognizes it, the reader of the format that it claims says what is wrong with it.
  return FILE_FORMATS.findLast((format) => format.recognizes?.(head, claimed, file)) ?? claimed ?? fileFormat('csv');
}
