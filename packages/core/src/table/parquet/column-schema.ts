// How each of Filo's types is declared in a Parquet footer. It is the same as in the files that DuckDB writes.

import type { ColumnType, TypeKind } from '../../schema/types.ts';
import { decimalParts, kindOf } from '../../schema/types.ts';
import { BOOLEAN, BYTE_ARRAY, DOUBLE, INT32, INT64 } from './metadata.ts';
import type { Fields } from './thrift.ts';
import { binary, bool, i32, struct } from './thrift.ts';

const [UTF8, DECIMAL, DATE, TIMESTAMP_MICROS] = [0, 5, 6, 10];
const OPTIONAL = 1;
const ZONELESS_MICROS = struct({ 8: struct({ 1: bool(false), 2: struct({ 2: struct({}) }) }) });

const TYPES: Record<Exclude<TypeKind, 'decimal'>, readonly [physical: number, more?: Fields]> = {
  bool: [BOOLEAN],
  int: [INT32],
  long: [INT64],
  double: [DOUBLE],
  string: [BYTE_ARRAY, { 6: i32(UTF8) }],
  date: [INT32, { 6: i32(DATE) }],
  timestamp: [INT64, { 6: i32(TIMESTAMP_MICROS), 10: ZONELESS_MICROS }],
};

function decimalType(type: ColumnType): readonly [physical: number, more: Fields] | undefined {
  const { precision, scale } = decimalParts(type);
  const logical = struct({ 5: struct({ 1: i32(scale), 2: i32(precision) }) });
  const digits = { 6: i32(DECIMAL), 7: i32(scale), 8: i32(precision), 10: logical };
  return precision <= 18 ? [precision <= 9 ? INT32 : INT64, digits] : undefined;
}

/** The fields of a column's SchemaElement. Undefined for a decimal that does not fit a long. */
export function columnSchema(name: string, type: ColumnType, id?: number): Fields | undefined {
  const kind = kindOf(type);
  const [physical, more] = (kind === 'decimal' ? decimalType(type) : TYPES[kind]) ?? [];
  if (physical === undefined) return undefined;
  return { 1: i32(physical), 3: i32(OPTIONAL), 4: binary(name), ...more, 9: id === undefined ? undefined : i32(id) };
}
