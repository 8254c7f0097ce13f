// Filo's columns and bounds as Iceberg writes them. A column's id is its field id, in Iceberg as in Parquet.

import type { Column } from '../../schema/definition.ts';
import type { Scalar } from '../../schema/scalar.ts';
import { type ColumnType, kindOf } from '../../schema/types.ts';
import { columnBounds, type DataFile } from '../../table/files/data-file.ts';

export interface FieldBound {
  readonly key: number;
  readonly value: Buffer;
}

export function schemaOf(columns: readonly Column[], schemaId: number): object {
  const typeOf = (type: ColumnType): string => (type === 'bool' ? 'boolean' : type);
  const fields = columns.map(({ id, name, type }) => ({ id, name, required: false, type: typeOf(type) }));
  return { type: 'struct', 'schema-id': schemaId, fields };
}

/** Two's complement, highest byte first, in as few bytes as it takes. */
function decimalBytes(unscaled: bigint): Buffer {
  let size = 1;
  while (BigInt.asIntN(8 * size, unscaled) !== unscaled) size++;
  const hex = BigInt.asUintN(8 * size, unscaled).toString(16);
  return Buffer.from(hex.padStart(2 * size, '0'), 'hex');
}

export function boundBytes(type: ColumnType, value: Scalar): Buffer {
  switch (kindOf(type)) {
    case 'string':
      return Buffer.from(String(value));
    case 'bool':
      return Buffer.of(Number(value));
    case 'int':
    case 'date':
      return Buffer.from(Int32Array.of(Number(value)).buffer);
    case 'double':
      return Buffer.from(Float64Array.of(Number(value)).buffer);
    case 'decimal':
      return decimalBytes(BigInt(value));
    default:
      return Buffer.from(BigInt64Array.of(BigInt(value)).buffer);
  }
}

/** Iceberg allows no NaN as a bound, and puts -0 below 0. */
export function boundsOf(file: DataFile, columns: readonly Column[], side: 'lower' | 'upper'): FieldBound[] {
  return columns.flatMap(({ id, type }) => {
    const value = columnBounds(file, id)?.[side === 'lower' ? 0 : 1] ?? null;
    if (value === null || (type === 'double' && Number.isNaN(Number(value)))) return [];
    return [{ key: id, value: boundBytes(type, type === 'double' && value === 0 && side === 'lower' ? -0 : value) }];
  });
}
