import type { RowRange } from '../../common/ranges.ts';

/**
 * Where to cut sorted rows into files of at most `fileRows`. A partition that fits in a file is never split,
 * one that does not gets files of its own, and the rest are packed together.
 */
export function planCuts(partitionRows: readonly number[], fileRows: number): RowRange[] {
  const cuts: RowRange[] = [];
  let [start, end] = [0, 0];
  const cutAt = (position: number): void => {
    if (position > start) cuts.push({ start, end: position });
    start = position;
  };
  for (const rows of partitionRows) {
    if (end + rows - start > fileRows) cutAt(end);
    const pieces = Math.ceil(rows / fileRows);
    for (let piece = 1; pieces > 1 && piece <= pieces; piece++) cutAt(end + Math.round((rows * piece) / pieces));
    end += rows;
  }
  cutAt(end);
  return cuts;
}
