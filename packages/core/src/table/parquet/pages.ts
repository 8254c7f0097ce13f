// DuckDB writes a column chunk as one page, which can only be decompressed whole. This cuts a chunk into small pages,
// each of which can be read alone.

import { readRleBitPackedHybrid } from 'hyparquet/src/encoding.js';
import { varint, viewOf } from '../../common/bytes.ts';
import { DATA_PAGE, DICTIONARY_PAGE, dataPageHeader, dictionaryPageHeader, PLAIN, RLE_DICTIONARY } from './metadata.ts';
import { fieldsOf, numberOf, readStruct } from './thrift.ts';

const PLAIN_DICTIONARY = 2;

/** A page that is yet to be compressed. */
export interface Page {
  readonly body: Uint8Array;
  header(compressedBytes: number): Uint8Array;
}

/** Numbers of `width` bits in Parquet's hybrid encoding, as one run: of repeats if they are that, or else packed. */
function hybrid(values: Uint8Array | Int32Array, width: number): Uint8Array {
  const first = values[0] ?? 0;
  if (values.every((value) => value === first)) {
    const value = Array.from({ length: Math.ceil(width / 8) }, (_, index) => (first >> (8 * index)) & 255);
    return Uint8Array.from([...varint(2 * values.length), ...value]);
  }
  const groups = Math.ceil(values.length / 8);
  const header = varint(2 * groups + 1);
  const bytes = new Uint8Array(header.length + groups * width);
  bytes.set(header);
  for (let index = 0, bit = 8 * header.length; index < values.length; index++, bit += width)
    for (let rest = (values[index] as number) << (bit & 7), at = bit >> 3; rest > 0; rest >>= 8, at++)
      bytes[at] = (bytes[at] as number) | (rest & 255);
  return bytes;
}

/** `levels` has a 1 for each row that has a value, and a 0 for each NULL. */
export function dataPage(levels: Uint8Array, encoding: number, ...values: Uint8Array[]): Page {
  const runs = hybrid(levels, 1);
  const body = Buffer.concat([Buffer.alloc(4), runs, ...values]);
  body.writeUInt32LE(runs.length);
  return { body, header: (bytes) => dataPageHeader(levels.length, encoding, body.length, bytes) };
}

/** Gives the next so many values of a page, encoded as the start of a new one. */
type TakeValues = (count: number) => Uint8Array[];

function plainValues(bytes: Uint8Array, width: number): TakeValues {
  const view = viewOf(bytes);
  let end = 0;
  return (count) => {
    const start = end;
    if (width > 0) end += count * width;
    else for (let index = 0; index < count; index++) end += 4 + view.getUint32(end, true);
    return [bytes.subarray(start, end)];
  };
}

function dictionaryValues(bytes: Uint8Array, total: number): TakeValues {
  const [width = 0, indexes] = [bytes[0], new Int32Array(total)];
  readRleBitPackedHybrid({ view: viewOf(bytes), offset: 1 }, width, indexes, bytes.length - 1);
  let end = 0;
  return (count) => {
    end += count;
    return [Uint8Array.of(width), hybrid(indexes.subarray(end - count, end), width)];
  };
}

const countOnes = (levels: Uint8Array): number => levels.reduce((total, level) => total + level, 0);

/**
 * Cuts an uncompressed chunk of a nullable column, whose values take `width` bytes each, or have lengths if that is 0.
 * Undefined unless it is one plain or dictionary-encoded page of these rows.
 */
export function cutIntoPages(
  chunk: Uint8Array,
  rows: number,
  width: number,
  pageRows: number,
): { dictionary?: Page; pages: Page[] } | undefined {
  let at = 0;
  const nextPage = () => {
    const { fields, end } = readStruct(chunk.subarray(at));
    const body = chunk.subarray(at + end, at + end + numberOf(fields[3]));
    at += end + body.length;
    const { 1: values, 2: encoding } = fieldsOf(fields[5] ?? fields[7]);
    return { type: numberOf(fields[1]), values: numberOf(values), encoding: numberOf(encoding), body };
  };
  const first = nextPage();
  const hasDictionary = first.type === DICTIONARY_PAGE;
  const { type, values, encoding, body } = hasDictionary ? nextPage() : first;
  const encodings = hasDictionary ? [RLE_DICTIONARY, PLAIN_DICTIONARY] : [PLAIN];
  if (type !== DATA_PAGE || values !== rows || !encodings.includes(encoding)) return undefined;

  const [levels, reader] = [new Uint8Array(rows), { view: viewOf(body), offset: 0 }];
  readRleBitPackedHybrid(reader, 1, levels);
  const rest = body.subarray(reader.offset);
  const take = hasDictionary ? dictionaryValues(rest, countOnes(levels)) : plainValues(rest, width);
  const pages = Array.from({ length: Math.ceil(rows / pageRows) }, (_, index) => {
    const own = levels.subarray(index * pageRows, (index + 1) * pageRows);
    return dataPage(own, hasDictionary ? RLE_DICTIONARY : PLAIN, ...take(countOnes(own)));
  });
  const header = (bytes: number): Uint8Array => dictionaryPageHeader(first.values, first.body.length, bytes);
  return { dictionary: hasDictionary ? { body: first.body, header } : undefined, pages };
}
