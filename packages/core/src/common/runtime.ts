import { randomBytes } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';

/** Time and chance, passed in so that tests can control them. */
export interface Runtime {
  nowMs(): number;
  /** Lower-case letters and digits, unique across all processes. */
  newId(): string;
  /** In [0, 1). */
  random(): number;
  sleep(ms: number): Promise<void>;
}

export const systemRuntime: Runtime = {
  nowMs: () => Date.now(),
  newId: () => randomBytes(10).toString('hex'),
  random: () => Math.random(),
  sleep: (ms) => setTimeout(ms),
};

/** Waits a random time that grows with the attempt, so that racing processes spread out. */
export function backOff(runtime: Runtime, attempt: number, firstMs: number, mostMs: number): Promise<void> {
  return runtime.sleep(runtime.random() * Math.min(mostMs, firstMs * 2 ** attempt));
}

/** A timer that keeps no process alive. Node would fire one at once if its delay overflowed 32 bits. */
export const backgroundTimer = (fire: () => void, ms: number): NodeJS.Timeout =>
  globalThis.setTimeout(fire, Math.min(ms, 2 ** 31 - 1)).unref();
