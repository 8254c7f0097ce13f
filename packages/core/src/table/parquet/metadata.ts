// Parquet's page headers and footer, for the few files that Filo writes or edits without DuckDB. The numbers are the
// field ids and enums of parquet.thrift.

import { sum } from '../../common/collections.ts';
import { present } from '../../common/errors.ts';
import {
  binary,
  encoded,
  type Fields,
  fieldsOf,
  i32,
  i64,
  itemsOf,
  list,
  numberOf,
  readStruct,
  struct,
  type Thrift,
} from './thrift.ts';

export const MAGIC = Buffer.from('PAR1');

export const [BOOLEAN, INT32, INT64, DOUBLE, BYTE_ARRAY] = [0, 1, 2, 5, 6];
const FIXED_LEN_BYTE_ARRAY = 7;
const RLE = 3;
export const [PLAIN, DELTA_BINARY_PACKED, DELTA_LENGTH_BYTE_ARRAY, RLE_DICTIONARY, BYTE_STREAM_SPLIT] = [0, 5, 6, 8, 9];
export const [UNCOMPRESSED, ZSTD] = [0, 6];
export const [DATA_PAGE, DICTIONARY_PAGE] = [0, 2];

export function dataPageHeader(rows: number, encoding: number, plainBytes: number, bytes = plainBytes): Uint8Array {
  const page = struct({ 1: i32(rows), 2: i32(encoding), 3: i32(RLE), 4: i32(RLE) });
  return encoded({ 1: i32(DATA_PAGE), 2: i32(plainBytes), 3: i32(bytes), 5: page });
}

export function dictionaryPageHeader(values: number, plainBytes: number, bytes: number): Uint8Array {
  const page = struct({ 1: i32(values), 2: i32(PLAIN) });
  return encoded({ 1: i32(DICTIONARY_PAGE), 2: i32(plainBytes), 3: i32(bytes), 7: page });
}

/** Where a column chunk is. If it has a dictionary, that comes first. */
export interface ChunkPlace {
  readonly offset: number;
  readonly size: number;
  readonly codec: number;
  readonly dictionarySize?: number;
  readonly plainSize?: number;
  /** Of its pages' values. Default: plain. */
  readonly encodings?: readonly number[];
}

const PLAIN_ONLY = list([PLAIN, RLE].map(i32));

/** The fields of a chunk's ColumnMetaData that say where and how its pages are stored. */
function placeFields({ offset, size, codec, dictionarySize = 0, plainSize = size, encodings }: ChunkPlace): Fields {
  return {
    2: encodings ? list([...new Set([PLAIN, RLE, ...encodings])].map(i32)) : PLAIN_ONLY,
    4: i32(codec),
    6: i64(plainSize),
    7: i64(size),
    9: i64(offset + dictionarySize),
    11: dictionarySize > 0 ? i64(offset) : undefined,
    13: undefined,
  };
}

/** The end of a file, from the fields of its FileMetaData. */
function encodeFooter(file: Fields): Buffer {
  const bytes = encoded(file);
  const length = Buffer.alloc(4);
  length.writeUInt32LE(bytes.length);
  return Buffer.concat([bytes, length, MAGIC]);
}

/** The end of a file with these flat columns, each the fields of a SchemaElement, and no statistics. */
export function footerOf(
  columns: readonly Fields[],
  groups: readonly { readonly rows: number; readonly chunks: readonly ChunkPlace[] }[],
): Buffer {
  const paths = columns.map((column) => list([present(column[4])]));
  const described = groups.map(({ rows, chunks }) => {
    const chunk = (place: ChunkPlace, index: number): Thrift => {
      const fields = placeFields(place);
      [fields[1], fields[3], fields[5]] = [columns[index]?.[1], paths[index], i64(rows)];
      return struct({ 2: i64(place.offset), 3: struct(fields) });
    };
    return struct({ 1: list(chunks.map(chunk)), 2: i64(sum(chunks, ({ size }) => size)), 3: i64(rows) });
  });
  const schema = list([{ 4: binary('rows'), 5: i32(columns.length) }, ...columns].map(struct));
  return encodeFooter({ 1: i32(1), 2: schema, 3: i64(sum(groups, ({ rows }) => rows)), 4: list(described) });
}

/** The SchemaElement of each column of a flat file, from its footer. */
export function columnsInFooter(footer: Uint8Array): Fields[] {
  // From a copy, or the whole footer would stay in memory with them.
  const { type, bytes } = present(readStruct(footer, 2).fields[2]);
  return itemsOf({ type, bytes: Uint8Array.from(bytes) })
    .slice(1)
    .map(fieldsOf);
}

/** The first row group in a footer, with the statistics that it has, for chunks that are in these new places. */
export function movedGroup(footer: Uint8Array, places: readonly ChunkPlace[]): Thrift {
  const group = fieldsOf(itemsOf(readStruct(footer).fields[4])[0]);
  const moved = (chunk: Thrift, column: number): Thrift =>
    struct({ 2: i64(0), 3: struct({ ...fieldsOf(fieldsOf(chunk)[3]), ...placeFields(present(places[column])) }) });
  const sizes = { 2: i64(sum(places, ({ plainSize = 0 }) => plainSize)), 6: i64(sum(places, ({ size }) => size)) };
  const { type, bytes } = struct({
    ...group,
    ...sizes,
    1: list(itemsOf(group[1]).map(moved)),
    5: i64(present(places[0]).offset),
  });
  return { type, bytes: Uint8Array.from(bytes) };
}

/** A footer with the schema that it has, and these row groups. */
export const withGroups = (footer: Uint8Array, groups: readonly Thrift[]): Buffer =>
  encodeFooter({ ...readStruct(footer).fields, 4: list(groups) });

/** The bytes that each plain value of a column takes, unless that varies or is less than one. */
export function widthOf({ 1: type, 2: length }: Fields): number | undefined {
  return { [INT32]: 4, [INT64]: 8, [DOUBLE]: 8, [FIXED_LEN_BYTE_ARRAY]: numberOf(length) }[numberOf(type)];
}

export interface StoredPage {
  type: number;
  values: number;
  encoding: number;
  body: Uint8Array;
  end: number;
}

/** The page that these bytes start with. Its body is as it is stored. */
export function readPage(bytes: Uint8Array): StoredPage {
  const { fields, end: start } = readStruct(bytes);
  const [{ 1: values, 2: encoding }, end] = [fieldsOf(fields[5] ?? fields[7]), start + numberOf(fields[3])];
  return {
    type: numberOf(fields[1]),
    values: numberOf(values),
    encoding: numberOf(encoding),
    body: bytes.subarray(start, end),
    end,
  };
}
