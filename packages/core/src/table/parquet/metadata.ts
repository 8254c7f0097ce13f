// Parquet's page headers and footer, for the few files that Filo writes or edits without DuckDB. The numbers are the
// field ids and enums of parquet.thrift.

import { sum } from '../../common/collections.ts';
import { present } from '../../common/errors.ts';
import { stored } from '../../duckdb/sql-text.ts';
import type { Column } from '../../schema/definition.ts';
import { decimalParts, kindOf } from '../../schema/types.ts';
import {
  binary,
  bool,
  type Fields,
  fieldsOf,
  i32,
  i64,
  itemsOf,
  list,
  readStruct,
  struct,
  type Thrift,
} from './thrift.ts';

export const MAGIC = Buffer.from('PAR1');

export const [BOOLEAN, INT32, INT64, DOUBLE, BYTE_ARRAY, FIXED_LEN_BYTE_ARRAY] = [0, 1, 2, 5, 6, 7];
export const [PLAIN, RLE, DELTA_BINARY_PACKED, RLE_DICTIONARY, BYTE_STREAM_SPLIT] = [0, 3, 5, 8, 9];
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
  /** Of its pages' values. Default: plain. */
  readonly encodings?: readonly number[];
}

/** The fields of a chunk's ColumnMetaData that say where and how its pages are stored. */
export const placeFields = ({
  offset,
  size,
  codec,
  dictionarySize = 0,
  plainSize = size,
  encodings = [],
}: ChunkPlace): Fields => ({
  2: list([...new Set([PLAIN, RLE, ...encodings])].map(i32)),
  4: i32(codec),
  6: i64(plainSize),
  7: i64(size),
  9: i64(offset + dictionarySize),
  11: dictionarySize > 0 ? i64(offset) : undefined,
  13: undefined,
});

/** The end of a file, from the fields of its FileMetaData. */
function encodeFooter(file: Fields): Buffer {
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

/** The SchemaElement of a column, as DuckDB would write it. Undefined for a decimal that does not fit a long. */
export function schemaOf({ id, type }: Column): Fields | undefined {
  const column = (physical: number, more?: Fields): Fields => ({
    ...optionalColumn(stored(id), physical),
    ...more,
    9: i32(id),
  });
  const [UTF8, DECIMAL, DATE, TIMESTAMP_MICROS] = [0, 5, 6, 10];
  const kind = kindOf(type);
  if (kind === 'decimal') {
    const { precision, scale } = decimalParts(type);
    const digits = {
      6: i32(DECIMAL),
      7: i32(scale),
      8: i32(precision),
      10: struct({ 5: struct({ 1: i32(scale), 2: i32(precision) }) }),
    };
    return precision <= 18 ? column(precision <= 9 ? INT32 : INT64, digits) : undefined;
  }
  const zoneless = struct({ 8: struct({ 1: bool(false), 2: struct({ 2: struct({}) }) }) });
  return {
    bool: column(BOOLEAN),
    int: column(INT32),
    long: column(INT64),
    double: column(DOUBLE),
    string: column(BYTE_ARRAY, { 6: i32(UTF8) }),
    date: column(INT32, { 6: i32(DATE) }),
    timestamp: column(INT64, { 6: i32(TIMESTAMP_MICROS), 10: zoneless }),
  }[kind];
}

/** A footer with the schema and statistics that it has, for a file whose chunks are in these new places. */
export function withPlaces(footer: Uint8Array, places: readonly (readonly ChunkPlace[])[]): Buffer {
  const file = readStruct(footer).fields;
  const groups = itemsOf(file[4])
    .map(fieldsOf)
    .map((group, index) => {
      const own = present(places[index]);
      const moved = (chunk: Thrift, column: number): Thrift =>
        struct({ 2: i64(0), 3: struct({ ...fieldsOf(fieldsOf(chunk)[3]), ...placeFields(present(own[column])) }) });
      const sizes = { 2: i64(sum(own, ({ plainSize = 0 }) => plainSize)), 6: i64(sum(own, ({ size }) => size)) };
      return struct({ ...group, ...sizes, 1: list(itemsOf(group[1]).map(moved)), 5: i64(present(own[0]).offset) });
    });
  return encodeFooter({ ...file, 4: list(groups) });
}
