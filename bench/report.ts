import { formatRecords } from '#cli';
import { geometricMean, type Times } from './measure.ts';

export interface Comparison extends Times {
  readonly name: string;
}

const rounded = (value: number, digits: number): number => Number(value.toFixed(digits));

/** Prints the times, and returns the geometric mean of Filo's over the peer's. */
export function printComparisons(title: string, comparisons: readonly Comparison[], peer = 'DuckDB'): number {
  const records = comparisons.map(({ name, filoMs, peerMs }) => ({
    work: name,
    'Filo ms': rounded(filoMs, 1),
    [`${peer} ms`]: rounded(peerMs, 1),
    ratio: rounded(filoMs / peerMs, 2),
  }));
  console.log(`\n${title}\n\n${formatRecords(records).trimEnd()}`);
  return geometricMean(comparisons.map(({ filoMs, peerMs }) => filoMs / peerMs));
}

export function printTarget(target: string, figure: string, met: boolean): void {
  console.log(`target: ${target}: ${figure}, ${met ? 'met' : 'MISSED'}`);
  if (!met) process.exitCode = 1;
}

export const atMost = (what: string, figure: number, most: number): void =>
  printTarget(`${what}, at most ${most}`, figure.toFixed(2), figure <= most);

export const atLeast = (what: string, figure: number, least: number): void =>
  printTarget(`${what}, at least ${least}`, figure.toFixed(2), figure >= least);
