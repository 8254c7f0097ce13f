/** Positions `start` up to, not including, `end`. */
export interface RowRange {
  readonly start: number;
  readonly end: number;
}

/** Covers ordered ranges with at most `most`, by closing the smallest gaps, and any of up to `smallGap`. */
export function cover(ranges: readonly RowRange[], most: number, smallGap = 0): RowRange[] {
  const [first, last] = [ranges[0], ranges.at(-1)];
  if (!first || !last) return [];
  const gaps = ranges
    .slice(1)
    .map((next, index) => ({ start: (ranges[index] as RowRange).end, end: next.start }))
    .filter((gap) => gap.end - gap.start > smallGap)
    .sort((a, b) => b.end - b.start - (a.end - a.start))
    .slice(0, most - 1)
    .sort((a, b) => a.start - b.start);
  const starts = [first.start, ...gaps.map((gap) => gap.end)];
  return starts.map((start, index) => ({ start, end: gaps[index]?.start ?? last.end }));
}
