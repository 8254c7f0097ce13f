// Windows start at multiples of the slide from the epoch, and are numbered by which multiple.

import { cover } from '../../common/ranges.ts';
import type { Windowing } from '../../schema/attachment.ts';
import type { Column } from '../../schema/definition.ts';
import { DAY_MS } from '../../schema/scalar.ts';
import { columnBounds, type DataFile } from '../../table/files/data-file.ts';
import type { WindowRun } from '../../table/log/dataset-state.ts';

/** The years 1 to 9999. A long outside them is no time. */
const [FIRST_MS, LAST_MS] = [-62_135_596_800_000, 253_402_300_799_999];

// SQL's // rounds toward zero.
const floorSql = (value: string, divisor: number): string =>
  `(CASE WHEN ${value} < 0 THEN ${value} - ${divisor - 1} ELSE ${value} END // ${divisor})`;

/** An event's time in epoch milliseconds, or NULL. */
export function timeMsSql({ type }: Column, value: string): string {
  if (type === 'long') return `CASE WHEN ${value} BETWEEN ${FIRST_MS} AND ${LAST_MS} THEN ${value} END`;
  return floorSql(`epoch_us(${value})`, 1000);
}

/** The lowest and highest time of a file's events, in epoch milliseconds. */
export function timeRangeMs(file: DataFile, { id, type }: Column): [number, number] | undefined {
  const [min = null, max = null] = columnBounds(file, id) ?? [];
  const inMs = (value: number): number =>
    type === 'timestamp' ? Math.floor(value / 1000) : type === 'date' ? value * DAY_MS : value;
  return min === null || max === null ? undefined : [inMs(Number(min)), inMs(Number(max))];
}

export const instantSql = (ms: string | number): string => `epoch_ms(CAST(${ms} AS BIGINT))`;

export const firstWindow = ({ durationMs, slideMs }: Windowing, ms: number): number =>
  Math.floor((ms - durationMs) / slideMs) + 1;

/** The first and last window that hold a time. */
export const windowsSql = ({ durationMs, slideMs }: Windowing, ms: string): [string, string] => [
  `(${floorSql(`(${ms} - ${durationMs})`, slideMs)} + 1)`,
  floorSql(ms, slideMs),
];

/** A test, fit for pruning, of whether an event is in any of these windows. */
export function inWindowsSql(
  { durationMs, slideMs }: Windowing,
  { type }: Column,
  value: string,
  [first, last]: WindowRun,
): string {
  const [start, end] = [first * slideMs, last * slideMs + durationMs].map((ms) =>
    type === 'long' ? ms : instantSql(ms),
  );
  return `${value} >= ${start} AND ${value} < ${end}`;
}

/** Joins runs that overlap or touch. */
export function mergeRuns(runs: readonly WindowRun[]): WindowRun[] {
  const merged: [number, number][] = [];
  for (const [first, last] of runs.toSorted((a, b) => a[0] - b[0])) {
    const previous = merged.at(-1);
    if (previous && first <= previous[1] + 1) previous[1] = Math.max(previous[1], last);
    else merged.push([first, last]);
  }
  return merged;
}

/** The windows in order, so many at a time. */
export function* windowGroups(runs: readonly WindowRun[], size: number): Iterable<number[]> {
  let group: number[] = [];
  for (const [first, last] of runs) {
    for (let window = first; window <= last; window++) {
      if (group.push(window) < size) continue;
      yield group;
      group = [];
    }
  }
  if (group.length > 0) yield group;
}

/** Covers ordered windows with at most so many runs. */
export const coveringRuns = (windows: readonly number[], most: number): WindowRun[] =>
  cover(
    windows.map((start) => ({ start, end: start + 1 })),
    most,
  ).map(({ start, end }) => [start, end - 1]);
