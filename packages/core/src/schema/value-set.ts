// Sets of values as ordered intervals. Pruning turns a predicate into one, and compares it with stored ranges.
import type { Compare, Range, Scalar } from './scalar.ts';

/** A missing end is unbounded. */
export interface Interval {
  readonly low?: Scalar;
  readonly high?: Scalar;
  readonly lowOpen?: boolean;
  readonly highOpen?: boolean;
}

/** The values of one column for which a predicate may be true. */
export interface ValueSet {
  readonly nulls: boolean;
  /** In order, and disjoint. */
  readonly intervals: readonly Interval[];
}

export const point = (value: Scalar): Interval => ({ low: value, high: value });

/** Whether all of `a` lies below all of `b`. */
function isBelow(compare: Compare, a: Interval, b: Interval): boolean {
  if (a.high === undefined || b.low === undefined) return false;
  const order = compare(a.high, b.low);
  return order < 0 || (order === 0 && Boolean(a.highOpen || b.lowOpen));
}

function compareLows(compare: Compare, a: Interval, b: Interval): number {
  if (a.low === undefined || b.low === undefined) return Number(a.low !== undefined) - Number(b.low !== undefined);
  return compare(a.low, b.low) || Number(a.lowOpen ?? false) - Number(b.lowOpen ?? false);
}

function compareHighs(compare: Compare, a: Interval, b: Interval): number {
  if (a.high === undefined || b.high === undefined) return Number(a.high === undefined) - Number(b.high === undefined);
  return compare(a.high, b.high) || Number(b.highOpen ?? false) - Number(a.highOpen ?? false);
}

const span = ({ low, lowOpen }: Interval, { high, highOpen }: Interval): Interval => ({ low, lowOpen, high, highOpen });

export function valueSet(compare: Compare, intervals: readonly Interval[], nulls = false): ValueSet {
  const merged: Interval[] = [];
  const nonEmpty = intervals.filter((each) => !isBelow(compare, each, each));
  for (const next of nonEmpty.sort((a, b) => compareLows(compare, a, b))) {
    const last = merged.at(-1);
    if (!last || isBelow(compare, last, next)) merged.push(next);
    else if (compareHighs(compare, last, next) < 0) merged[merged.length - 1] = span(last, next);
  }
  return { nulls, intervals: merged };
}

/** The values, not NULL, that are outside the set. */
export function complement(compare: Compare, { intervals }: ValueSet): ValueSet {
  const gaps: Interval[] = [];
  let from: Interval | undefined = {};
  for (const { low, lowOpen, high, highOpen } of intervals) {
    if (from && low !== undefined) gaps.push({ ...from, high: low, highOpen: !lowOpen });
    from = high === undefined ? undefined : { low: high, lowOpen: !highOpen };
  }
  return valueSet(compare, from ? [...gaps, from] : gaps);
}

export function intersect(compare: Compare, a: ValueSet, b: ValueSet): ValueSet {
  const intervals: Interval[] = [];
  for (let [inA, inB] = [0, 0]; inA < a.intervals.length && inB < b.intervals.length; ) {
    const [x, y] = [a.intervals[inA] as Interval, b.intervals[inB] as Interval];
    const endsFirst = compareHighs(compare, x, y) < 0 ? x : y;
    const shared = span(compareLows(compare, x, y) < 0 ? y : x, endsFirst);
    if (!isBelow(compare, shared, shared)) intervals.push(shared);
    if (endsFirst === x) inA++;
    else inB++;
  }
  return { nulls: a.nulls && b.nulls, intervals };
}

export function meetsRange(compare: Compare, { nulls, intervals }: ValueSet, [min, max, hasNull]: Range): boolean {
  if (nulls && hasNull) return true;
  if (min === null || max === null) return false;
  const range = { low: min, high: max };
  let [first, last] = [0, intervals.length];
  while (first < last) {
    const middle = (first + last) >> 1;
    if (isBelow(compare, intervals[middle] as Interval, range)) first = middle + 1;
    else last = middle;
  }
  const candidate = intervals[first];
  return candidate !== undefined && !isBelow(compare, range, candidate);
}
