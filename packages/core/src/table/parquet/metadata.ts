// Parquet's page headers and footer, for the few files that Filo writes or edits without DuckDB. The numbers are the
// field ids and enums of parquet.thrift.

import { sum } from '../../common/collections.ts';
import { present } from '../../common/errors.ts';
import {
  binary,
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

export const [INT32, BYTE_ARRAY] = [1, 6];
export const [PLAIN, RLE, RLE_DICTIONARY] = [0, 3, 8];
export const [UNCOMPRESSED, ZSTD] = [0, 6];
export const [DATA_PAGE, DICTIONARY_PAGE] = [0, 2];
const OPTIONAL = 1;

export const optionalColumn = (name: string, type: number): Fields => ({
  1: i32(type),
  3: i32(OPTIONAL),
  4: binary(name),
});

export function dataPageHeader(rows: number, encoding: number, plainBytes: number, bytes = plainBytes): Uint8Array {
  const page = struct({ 1: i32(rows), 2: i32(encoding), 3: i32(RLE), 4: i32(RLE) });
  return struct({ 1: i32(DATA_PAGE), 2: i32(plainBytes), 3: i32(bytes), 5: page }).bytes;
}

export function dictionaryPageHeader(values: number, plainBytes: number, bytes: number): Uint8Array {
  const page = struct({ 1: i32(values), 2: i32(PLAIN) });
  return struct({ 1: i32(DICTIONARY_PAGE), 2: i32(plainBytes), 3: i32(bytes), 7: page }).bytes;
}

/** Where a column chunk is. If it has a dictionary, that comes first. */
export interface ChunkPlace {
  readonly offset: number;
  readonly size: number;
  readonly codec: number;
  readonly dictionarySize?: number;
  readonly plainSize?: number;
}

/** The fields of a chunk's ColumnMetaData that say where and how its pages are stored. */
export const placeFields = ({ offset, size, codec, dictionarySize = 0, plainSize = size }: ChunkPlace): Fields => ({
  2: list([PLAIN, RLE, ...(dictionarySize > 0 ? [RLE_DICTIONARY] : [])].map(i32)),
  4: i32(codec),
  6: i64(plainSize),
  7: i64(size),
  9: i64(offset + dictionarySize),
  11: dictionarySize > 0 ? i64(offset) : undefined,
  13: undefined,
});

/** The end of a file, from the fields of its FileMetaData. */
export function encodeFooter(file: Fields): Buffer {
  const { bytes } = struct(file);
  const length = Buffer.alloc(4);
  length.writeUInt32LE(bytes.length);
  return Buffer.concat([bytes, length, MAGIC]);
}

/** The end of a file with these flat columns, each a SchemaElement, and no statistics. */
export function footerOf(
  columns: readonly Thrift[],
  groups: readonly { readonly rows: number; readonly chunks: readonly ChunkPlace[] }[],
): Buffer {
  const named = columns.map(fieldsOf).map((column): Fields => ({ 1: column[1], 3: list([present(column[4])]) }));
  const described = groups.map(({ rows, chunks }) => {
    const chunk = (place: ChunkPlace, index: number): Thrift =>
      struct({ 2: i64(place.offset), 3: struct({ ...named[index], ...placeFields(place), 5: i64(rows) }) });
    return struct({ 1: list(chunks.map(chunk)), 2: i64(sum(chunks, ({ size }) => size)), 3: i64(rows) });
  });
  const root = struct({ 4: binary('rows'), 5: i32(columns.length) });
  return encodeFooter({
    1: i32(1),
    2: list([root, ...columns]),
    3: i64(sum(groups, ({ rows }) => rows)),
    4: list(described),
  });
}

/** The SchemaElement of each column of a flat file, from its footer. */
export const columnsInFooter = (footer: Uint8Array): Thrift[] => itemsOf(readStruct(footer, 2).fields[2]).slice(1);

/** The bytes that each value of a column takes; 0 where each says so itself, and undefined for booleans. */
export function valueWidth(column: Thrift): number | undefined {
  const { 1: type, 2: length } = fieldsOf(column);
  return [undefined, 4, 8, 12, 4, 8, 0, numberOf(length)][numberOf(type)];
}
