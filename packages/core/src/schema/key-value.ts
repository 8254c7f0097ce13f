// Computed columns of single values, for pruning. `duckdb/key-sql.ts` computes the same over rows.
import type { Key } from './definition.ts';
import { doubleScalar, floorDivide, integerScalar, type Scalar } from './scalar.ts';
import type { ColumnType } from './types.ts';

/** The Gregorian calendar repeats every 400 years, which brings any long into the range of a date. */
export const CALENDAR_CYCLE_MS = 146_097n * 86_400_000n;

export const MIN_LONG = -(2n ** 63n);

export function epochMs(type: ColumnType, value: Scalar): bigint {
  return type === 'timestamp' ? floorDivide(BigInt(value), 1000n) : BigInt(value);
}

function hashInput(type: ColumnType, value: Scalar): bigint {
  if (type === 'double') {
    if (value === 'NaN') return 0x7ff8000000000000n;
    return new BigInt64Array(Float64Array.of(Number(value)).buffer)[0] as bigint;
  }
  if (type !== 'string') return epochMs(type, value);
  const text = value as string;
  let hash = 0;
  for (let i = 0; i < text.length; i++) hash = (Math.imul(hash, 31) + text.charCodeAt(i)) | 0;
  return BigInt(hash);
}

function roundDown(type: ColumnType, value: Scalar, step: Scalar): Scalar {
  if (type === 'double') return doubleScalar(Math.floor(Number(value) / Number(step)) * Number(step));
  const unit = BigInt(step) * (type === 'timestamp' ? 1000n : 1n);
  const rounded = floorDivide(BigInt(value), unit) * unit;
  return integerScalar(rounded < MIN_LONG ? MIN_LONG : rounded);
}

/** The key's value for a value, not NULL, of its column. */
export function keyValue(key: Key, type: ColumnType, value: Scalar): Scalar {
  switch (key.fn) {
    case 'string':
      return key.text;
    case 'column':
    case 'getOrElse':
      return value;
    case 'round':
    case 'timeslice':
      return roundDown(type, value, key.step);
    case 'stringPrefix':
      return [...(value as string)].slice(0, key.size).join('');
    case 'hash':
      return Math.abs(Number(hashInput(type, value) % BigInt(key.size)));
    case 'monthOfYear':
      return new Date(Number(epochMs(type, value) % CALENDAR_CYCLE_MS)).getUTCMonth() + 1;
  }
}
