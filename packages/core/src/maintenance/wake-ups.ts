// Maintenance for hosts with no background. Each memtable gets one wake-up for its age and one when it fills, whatever
// the number of writers. One that is lost is made up for by the sweep, and one too many finds nothing to do.

import type { Environment } from '../common/environment.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import { flushDueInMs, isFull } from './flush.ts';

/** Has `WakeUps.answer` called, in any process, once the time has come. */
export type Alarm = (wakeUp: WakeUp) => Promise<void>;

export interface WakeUp {
  readonly dataset: string;
  readonly afterMs: number;
  /** The batch whose age this waits for. */
  readonly oldest?: string;
  /** It is for the tasks of the stage `write` alone. Wake-ups travel between processes, so the field keeps this name. */
  readonly queries?: boolean;
  /** It is for the stage `match` instead. It has `queries` too, which is the least work for an older function. */
  readonly matches?: boolean;
}

/**
 * Time is cut into slots, and the first write of each asks for a run at its end, which takes the others too.
 * So does a write that landed too late for that.
 */
export function wakeUpInSlot(
  { settings, runtime }: Environment,
  log: DatasetLog,
  batches?: readonly string[],
  // A queue delays by whole seconds.
  slotMs = Math.max(1000, settings.continuousMs),
): WakeUp | undefined {
  const slotOf = (ms = Number.NaN): number => Math.floor(ms / slotMs);
  const memtable = log.cached?.state.memtable ?? [];
  const index = memtable.findIndex(({ id }) => id === batches?.[0]);
  const [slot, nowMs] = [slotOf(memtable[index]?.committedMs), runtime.nowMs()];
  if (slot !== slotOf(nowMs)) return { dataset: log.label, afterMs: 0, queries: true };
  const isFirst = slot !== slotOf(memtable[index - 1]?.committedMs);
  return isFirst ? { dataset: log.label, afterMs: (slot + 1) * slotMs - nowMs, queries: true } : undefined;
}

export function forMemtable({ settings, runtime }: Environment, log: DatasetLog): WakeUp | undefined {
  const state = log.cached?.state;
  const afterMs = state && flushDueInMs(state, settings, runtime.nowMs());
  return afterMs === undefined ? undefined : { dataset: log.label, afterMs, oldest: state?.memtable[0]?.id };
}

/** The wake-up that a write of these batches owes. */
export function wakeUpAfter(env: Environment, log: DatasetLog, batches: readonly string[]): WakeUp | undefined {
  const state = log.cachedCurrent?.state;
  if (!state) return undefined;
  const first = state.memtable.findIndex(({ id }) => id === batches[0]);
  const fullAt = (count: number): boolean => isFull(state.memtable.slice(0, count), env.settings);
  const filledIt = first > 0 && !fullAt(first) && fullAt(first + batches.length);
  return first === 0 || filledIt ? forMemtable(env, log) : undefined;
}
