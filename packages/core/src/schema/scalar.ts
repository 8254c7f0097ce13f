import { type ColumnType, decimalParts, kindOf } from './types.ts';

/**
 * A value as the partition index stores it. Bools, dates (days), timestamps (microseconds) and decimals
 * (unscaled) are integers. Integers past 2^53, NaN and the infinities are text, which JSON keeps exactly.
 */
export type Scalar = number | string;

export type Compare = (a: Scalar, b: Scalar) => number;

/** The least and greatest value of a set (null when it holds only NULLs), and whether it holds a NULL. */
export type Range = readonly [min: Scalar | null, max: Scalar | null, hasNull: boolean];

export const DAY_MS = 86_400_000;

export function integerScalar(value: bigint): Scalar {
  const number = Number(value);
  return Number.isSafeInteger(number) ? number : value.toString();
}

export function doubleScalar(value: number): Scalar {
  return Number.isFinite(value) ? value + 0 : String(value);
}

export function floorDivide(value: bigint, divisor: bigint): bigint {
  return value / divisor - (value % divisor < 0n ? 1n : 0n);
}

const compareIntegers: Compare = (a, b) =>
  typeof a === 'number' && typeof b === 'number' ? a - b : Number(BigInt(a) - BigInt(b));

// NaN equals itself and is greater than everything else, as in DuckDB.
const compareDoubles: Compare = (a, b) => {
  const [x, y] = [Number(a), Number(b)];
  return x < y ? -1 : x > y ? 1 : Number(Number.isNaN(x)) - Number(Number.isNaN(y));
};

// By code point, as in Parquet and DuckDB. JavaScript's `<` puts surrogate pairs before U+E000..U+FFFF.
const compareStrings: Compare = (a, b) => {
  const [x, y] = [a as string, b as string];
  const shared = Math.min(x.length, y.length);
  for (let i = 0; i < shared; i++) {
    if (x.charCodeAt(i) !== y.charCodeAt(i)) return (x.codePointAt(i) as number) - (y.codePointAt(i) as number);
  }
  return x.length - y.length;
};

export function comparator(type: ColumnType): Compare {
  return type === 'string' ? compareStrings : type === 'double' ? compareDoubles : compareIntegers;
}

export function rangesOverlap(compare: Compare, [aMin, aMax, aNull]: Range, [bMin, bMax, bNull]: Range): boolean {
  if (aNull && bNull) return true;
  if (aMin === null || aMax === null || bMin === null || bMax === null) return false;
  return compare(aMin, bMax) <= 0 && compare(bMin, aMax) <= 0;
}

const DOUBLE = /^(NaN|[+-]?(Infinity|(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?))$/;
const ISO_INSTANT = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?(?:\.(\d+))?(?: ?(Z|[+-]\d\d)(?::?(\d\d))?)?)?$/;
const IN_EVERY_MONTH = /-(0[1-9]|1[0-2])-(0[1-9]|1\d|2[0-8])$/;

/** Microseconds since the epoch, for ISO 8601 text. */
export function parseInstant(text: string): bigint | undefined {
  const match = ISO_INSTANT.exec(text);
  if (!match) return undefined;
  const [, day = '', minute = '00:00', second = ':00', fraction = '', zone = 'Z', zoneMinutes = '00'] = match;
  const ms = Date.parse(`${day}T${minute}${second}${zone === 'Z' ? zone : `${zone}:${zoneMinutes}`}`);
  // `Date.parse` takes February 30 for a day of March.
  if (Number.isNaN(ms) || (!IN_EVERY_MONTH.test(day) && !new Date(day).toISOString().startsWith(day))) return undefined;
  return BigInt(ms) * 1000n + BigInt(fraction.padEnd(6, '0').slice(0, 6));
}

/** ISO 8601 in UTC, with six digits of fraction only where three would lose some. */
export function formatInstant(micros: bigint): string {
  const ms = floorDivide(micros, 1000n);
  const rest = micros - ms * 1000n;
  const text = new Date(Number(ms)).toISOString();
  return rest === 0n ? text : `${text.slice(0, -1)}${String(rest).padStart(3, '0')}Z`;
}

function parseInteger(text: string, limit: bigint): Scalar | undefined {
  if (!/^[+-]?\d+$/.test(text)) return undefined;
  const value = BigInt(text);
  return value >= -limit && value < limit ? integerScalar(value) : undefined;
}

function parseDecimal(text: string, type: ColumnType): Scalar | undefined {
  const { precision, scale } = decimalParts(type);
  const [, whole, fraction = ''] = /^([+-]?\d+)(?:\.(\d*?)0*)?$/.exec(text) ?? [];
  if (whole === undefined || fraction.length > scale) return undefined;
  const digits = BigInt(whole + fraction.padEnd(scale, '0'));
  return (digits < 0n ? -digits : digits) < 10n ** BigInt(precision) ? integerScalar(digits) : undefined;
}

/** Reads plain text exactly, or not at all. */
export function parseScalar(type: ColumnType, text: string): Scalar | undefined {
  switch (kindOf(type)) {
    case 'string':
      return text;
    case 'int':
      return parseInteger(text, 2n ** 31n);
    case 'long':
      return parseInteger(text, 2n ** 63n);
    case 'decimal':
      return parseDecimal(text, type);
    case 'double':
      return DOUBLE.test(text) ? doubleScalar(Number(text)) : undefined;
    case 'bool':
      return /^(true|false)$/i.test(text) ? Number(text.length === 4) : undefined;
    case 'timestamp': {
      const micros = /^-?\d{1,14}$/.test(text) ? BigInt(text) * 1000n : parseInstant(text);
      return micros === undefined ? undefined : integerScalar(micros);
    }
    case 'date': {
      const micros = text.length === 10 ? parseInstant(text) : undefined;
      return micros === undefined ? undefined : Number(micros / 1000n) / DAY_MS;
    }
  }
}

/** The text of a decimal, from its digits without the point. */
export function withPoint(unscaled: string, scale: number): string {
  const digits = unscaled.replace('-', '').padStart(scale + 1, '0');
  const sign = unscaled.startsWith('-') ? '-' : '';
  return scale === 0 ? sign + digits : `${sign}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

export function formatScalar(type: ColumnType, value: Scalar): string {
  switch (kindOf(type)) {
    case 'bool':
      return String(value === 1);
    case 'timestamp':
      return formatInstant(BigInt(value));
    case 'date':
      return new Date(Number(value) * DAY_MS).toISOString().split('T')[0] as string;
    case 'decimal':
      return withPoint(String(value), decimalParts(type).scale);
    default:
      return String(value);
  }
}
