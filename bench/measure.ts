import { deepStrictEqual } from 'node:assert';

export type Rows = readonly (readonly unknown[])[];

export const quantile = (values: readonly number[], fraction: number): number =>
  values.toSorted((a, b) => a - b)[Math.floor(values.length * fraction)] ?? Number.NaN;

export const median = (values: readonly number[]): number => quantile(values, 0.5);

export const total = (values: readonly number[]): number => values.reduce((sum, value) => sum + value, 0);

export const geometricMean = (values: readonly number[]): number =>
  Math.exp(total(values.map(Math.log)) / values.length);

export async function timed<T>(work: () => Promise<T>): Promise<{ ms: number; result: T }> {
  const startedMs = performance.now();
  const result = await work();
  return { ms: performance.now() - startedMs, result };
}

/** The peer's value in Filo's form, if the two are equal. Sums of doubles depend on their order, so nine digits do. */
function asOurs(theirs: unknown, ours: unknown): unknown {
  if (theirs instanceof Date) return theirs.toISOString().slice(0, String(ours).length === 10 ? 10 : undefined);
  if (typeof theirs !== 'number' && typeof theirs !== 'bigint') return theirs;
  const allowed = Number.isInteger(ours) ? 0 : 1e-9 * Math.abs(Number(theirs));
  return ours !== null && Math.abs(Number(theirs) - Number(ours)) <= allowed ? ours : theirs;
}

export function checkEqual(ours: Rows, theirs: Rows): void {
  deepStrictEqual(ours.length, theirs.length);
  for (const [line, row] of theirs.entries())
    deepStrictEqual(
      ours[line],
      row.map((value, column) => asOurs(value, ours[line]?.[column])),
    );
}

export interface Times {
  readonly filoMs: number;
  readonly peerMs: number;
}

type Way = () => Promise<Rows>;

/** Times two ways to one answer, once each. */
export async function inTurn(filo: Way, peer: Way): Promise<Times> {
  const [ours, theirs] = [await timed(filo), await timed(peer)];
  checkEqual(ours.result, theirs.result);
  return { filoMs: ours.ms, peerMs: theirs.ms };
}

export const combined = (times: readonly Times[], by = median): Times => ({
  filoMs: by(times.map(({ filoMs }) => filoMs)),
  peerMs: by(times.map(({ peerMs }) => peerMs)),
});

/** Median times after a warm-up. They run in turns, so that a noisy machine slows both alike. */
export async function sideBySide(rounds: number, filo: Way, peer: Way, warmUp = 5): Promise<Times> {
  const times: Times[] = [];
  for (let round = 0; round < warmUp + rounds; round++) times.push(await inTurn(filo, peer));
  return combined(times.slice(warmUp));
}
