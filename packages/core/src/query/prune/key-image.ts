// Pure: carries a test of a column over to a computed key of that column, such as its hash or its time slice.
import type { Key } from '../../schema/definition.ts';
import { epochMs, keyValue } from '../../schema/key-value.ts';
import { type Compare, DAY_MS, integerScalar, type Scalar } from '../../schema/scalar.ts';
import type { ColumnType } from '../../schema/types.ts';
import { type Interval, point, type ValueSet, valueSet } from '../../schema/value-set.ts';

/** A range of integers up to this long is hashed value by value. */
const MOST_HASHED = 1024n;

/** Between integers, `< 20` is `<= 19`, which may round into a lower bucket. */
function closed(type: ColumnType, { low, high, lowOpen, highOpen }: Interval): Interval {
  if (type === 'string' || type === 'double') return { low, high };
  const moved = (end: Scalar | undefined, by: bigint) => (end === undefined ? end : integerScalar(BigInt(end) + by));
  return { low: moved(low, lowOpen ? 1n : 0n), high: moved(high, highOpen ? -1n : 0n) };
}

/** A value from each bucket that an unordered key gives the interval, where those are few. */
function samples(key: Key, type: ColumnType, { low, high }: Interval): Scalar[] | undefined {
  if (low === undefined || high === undefined) return undefined;
  if (low === high) return [low];
  if (type === 'string' || type === 'double') return undefined;
  const perMs = type === 'timestamp' ? 1000n : 1n;
  // No month is shorter than 28 days.
  const [step, most] = key.fn === 'hash' ? [1n, MOST_HASHED] : [28n * BigInt(DAY_MS), 14n];
  const count = (epochMs(type, high) - epochMs(type, low)) / step;
  if (count > most) return undefined;
  const valueAt = (index: number): Scalar => integerScalar(BigInt(low) + BigInt(index) * step * perMs);
  return [high, ...Array.from({ length: Number(count) + 1 }, (_, index) => valueAt(index))];
}

function intervalImage(key: Key, type: ColumnType, interval: Interval): Interval[] {
  if (key.fn === 'column' || key.fn === 'getOrElse') return [interval];
  const { low, high } = closed(type, interval);
  const apply = (value: Scalar): Scalar => keyValue(key, type, value);
  if (key.fn === 'hash' || key.fn === 'monthOfYear')
    return samples(key, type, { low, high })?.map(apply).map(point) ?? [{}];
  return [{ low: low === undefined ? low : apply(low), high: high === undefined ? high : apply(high) }];
}

/** The values that a key may take when its column is in `values`. `compare` orders the key's values. */
export function keyImage(key: Key, type: ColumnType, compare: Compare, values: ValueSet): ValueSet {
  const intervals = values.intervals.flatMap((interval) => intervalImage(key, type, interval));
  if (key.fn !== 'getOrElse') return valueSet(compare, intervals, values.nulls);
  return valueSet(compare, values.nulls ? [...intervals, point(key.fallback)] : intervals);
}
