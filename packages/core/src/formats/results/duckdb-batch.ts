// Turns DuckDB's chunks, values and types into those of a result.
import {
  DuckDBArrayValue,
  type DuckDBDataChunk,
  DuckDBDateValue,
  DuckDBListValue,
  DuckDBMapValue,
  DuckDBStructValue,
  DuckDBTimestampMillisecondsValue,
  DuckDBTimestampNanosecondsValue,
  DuckDBTimestampSecondsValue,
  DuckDBTimestampTZValue,
  DuckDBTimestampValue,
  type DuckDBType,
  DuckDBTypeId,
  DuckDBUnionValue,
  type DuckDBValue,
} from '@duckdb/node-api';
import bindings from '@duckdb/node-bindings';
import { weigh } from '../../duckdb/ballast.ts';
import { floorDivide, formatInstant, formatScalar, integerScalar } from '../../schema/scalar.ts';
import { typeForSql } from '../../schema/types.ts';
import type { ResultBatch, Value } from './result.ts';

/** JavaScript's dates end here; DuckDB's go further, and on to infinity. */
const LAST_MICROS = 8_640_000_000_000_000_000n;

const FIXED_WIDTHS = new Map([
  [DuckDBTypeId.INTEGER, 4],
  [DuckDBTypeId.DATE, 4],
  [DuckDBTypeId.BIGINT, 8],
  [DuckDBTypeId.DOUBLE, 8],
  [DuckDBTypeId.TIMESTAMP, 8],
  [DuckDBTypeId.TIMESTAMP_TZ, 8],
]);

export function typeName(type: DuckDBType): string {
  if (type.typeId === DuckDBTypeId.LIST || type.typeId === DuckDBTypeId.ARRAY) return `${typeName(type.valueType)}[]`;
  const text = type.alias ?? String(type);
  // These hold more than a long does.
  if (/^(UBIGINT|U?HUGEINT)$/.test(text)) return text.toLowerCase();
  const other = type.typeId === DuckDBTypeId.ENUM ? 'string' : text.replace(/^[A-Z_ ]+/, (name) => name.toLowerCase());
  return typeForSql(text) ?? other;
}

function microsOf(value: DuckDBValue): bigint | undefined {
  if (value instanceof DuckDBTimestampValue || value instanceof DuckDBTimestampTZValue) return value.micros;
  if (value instanceof DuckDBTimestampSecondsValue) return value.seconds * 1_000_000n;
  if (value instanceof DuckDBTimestampMillisecondsValue) return value.millis * 1000n;
  return value instanceof DuckDBTimestampNanosecondsValue ? floorDivide(value.nanos, 1000n) : undefined;
}

function toValue(value: DuckDBValue): Value {
  if (typeof value === 'bigint') return integerScalar(value);
  if (typeof value !== 'object' || value === null) return value;
  const micros = microsOf(value);
  if (micros !== undefined && micros > -LAST_MICROS && micros < LAST_MICROS) return formatInstant(micros);
  if (value instanceof DuckDBDateValue && !value.isFinite) return value.days > 0 ? 'infinity' : '-infinity';
  if (value instanceof DuckDBDateValue && Math.abs(value.days) < 100_000_000) return formatScalar('date', value.days);
  if (value instanceof DuckDBListValue || value instanceof DuckDBArrayValue) return value.items.map(toValue);
  if (value instanceof DuckDBUnionValue) return toValue(value.value);
  if (value instanceof DuckDBStructValue)
    return Object.fromEntries(Object.entries(value.entries).map(([name, field]) => [name, toValue(field)]));
  if (value instanceof DuckDBMapValue)
    return value.entries.map((entry) => ({ key: toValue(entry.key), value: toValue(entry.value) }));
  return String(value);
}

export function duckdbBatch(chunk: DuckDBDataChunk, types: readonly DuckDBType[]): ResultBatch {
  const length = chunk.rowCount;
  weigh(chunk.chunk, types.length);
  return {
    length,
    values: (column) => chunk.getColumnValues(column).map(toValue),
    buffers(column) {
      const width = FIXED_WIDTHS.get(types[column]?.typeId ?? DuckDBTypeId.INVALID);
      if (!width) return undefined;
      const vector = bindings.data_chunk_get_vector(chunk.chunk, column);
      const validity = bindings.vector_get_validity(vector, Math.ceil(length / 64) * 8);
      // Copied, since DuckDB frees its own with the chunk.
      const data = new Uint8Array(bindings.vector_get_data(vector, length * width));
      return { data, validity: validity ? new Uint8Array(validity) : undefined };
    },
  };
}
