// Maintenance for hosts with no background. Each memtable gets one wake-up for its age and one when it fills, whatever
// the number of writers. One that is lost is made up for by the sweep, and one too many finds nothing to do.

import type { Context } from '../context.ts';
import { advanceQueries } from '../continuous/advance.ts';
import { hasStaleShares } from '../derived/refresh.ts';
import type { DatasetLog } from '../log/dataset-log.ts';
import { attached } from '../model/attachment.ts';
import { parseDatasetName } from '../model/names.ts';
import { recordMemtable } from '../observe/memtables.ts';
import { planTieredMerge } from './compaction-plan.ts';
import { flushIfDue, needsTidying, sweepLeftovers, tidy } from './due.ts';
import { flushDueInMs, isFull } from './flush.ts';

export interface WakeUp {
  readonly dataset: string;
  readonly afterMs: number;
  /** The batch whose age this waits for. */
  readonly oldest?: string;
  /** It is for the dataset's continuous queries alone. */
  readonly queries?: boolean;
}

export const hasQueries = (log: DatasetLog): boolean => attached(log.cached?.state ?? {}, 'query').length > 0;

/**
 * Time is cut into slots, and the first write of each asks for a run at its end, which takes the others too.
 * So does a write that landed too late for that.
 */
export function wakeUpForQueries(
  { settings, runtime }: Context,
  log: DatasetLog,
  batches?: readonly string[],
): WakeUp | undefined {
  // A queue delays by whole seconds.
  const slotMs = Math.max(1000, settings.continuousMs);
  const slotOf = (ms = Number.NaN): number => Math.floor(ms / slotMs);
  const memtable = log.cached?.state.memtable ?? [];
  const index = memtable.findIndex(({ id }) => id === batches?.[0]);
  const [slot, nowMs] = [slotOf(memtable[index]?.committedMs), runtime.nowMs()];
  if (slot !== slotOf(nowMs)) return { dataset: log.label, afterMs: 0, queries: true };
  const isFirst = slot !== slotOf(memtable[index - 1]?.committedMs);
  return isFirst ? { dataset: log.label, afterMs: (slot + 1) * slotMs - nowMs, queries: true } : undefined;
}

/** A failure is in the stream's log for all to see, and the next write or sweep tries again. */
async function answerForQueries(context: Context, log: DatasetLog, mustStop: () => boolean): Promise<void> {
  const { targets, failures } = await advanceQueries(context, log, mustStop);
  for (const { error, isNew } of failures)
    if (isNew) context.observer.log('error', error.message, { dataset: log.label });
  for (const target of targets) {
    const state = target.cachedCurrent?.state;
    if (state && needsTidying(context, state)) await context.alarm?.({ dataset: target.label, afterMs: 0 });
  }
  if (targets.size > 0 && mustStop()) await context.alarm?.({ dataset: log.label, afterMs: 0, queries: true });
}

function forMemtable({ settings, runtime }: Context, log: DatasetLog): WakeUp | undefined {
  const state = log.cached?.state;
  const afterMs = state && flushDueInMs(state, settings, runtime.nowMs());
  return afterMs === undefined ? undefined : { dataset: log.label, afterMs, oldest: state?.memtable[0]?.id };
}

/** The wake-up that a write of these batches owes, or, without any, another change. */
export function wakeUpAfter(context: Context, log: DatasetLog, batches?: readonly string[]): WakeUp | undefined {
  const state = log.cachedCurrent?.state;
  if (!state) return undefined;
  if (!batches) return needsTidying(context, state) ? { dataset: log.label, afterMs: 0 } : forMemtable(context, log);
  const first = state.memtable.findIndex(({ id }) => id === batches[0]);
  const fullAt = (count: number): boolean => isFull(state.memtable.slice(0, count), context.settings);
  const filledIt = first > 0 && !fullAt(first) && fullAt(first + batches.length);
  return first === 0 || filledIt ? forMemtable(context, log) : undefined;
}

/** Does what is due for one dataset until `mustStop`, and asks to be woken for the rest. */
export async function answerWakeUp(
  context: Context,
  { dataset, oldest, queries }: WakeUp,
  mustStop: () => boolean,
): Promise<void> {
  const found = await context.catalog.find(parseDatasetName(dataset));
  if (!found) return;
  const { log } = found;
  if (queries) return answerForQueries(context, log, mustStop);
  const flushed = await flushIfDue(context, log, mustStop);
  const next = forMemtable(context, log);
  // Only the flush that won passes the memtable on, or wake-ups would multiply.
  if (next && (flushed || next.oldest === oldest)) await context.alarm?.(next);
  if (!flushed && oldest !== undefined) return;
  if (!flushed || !mustStop()) await tidy(context, log, mustStop);
  const state = log.cachedCurrent?.state;
  if (state && mustStop() && (planTieredMerge(state.files, context.settings) || hasStaleShares(state)))
    await context.alarm?.({ dataset, afterMs: 0 });
}

/** Wakes every dataset that has work due. Returns the age of the oldest unflushed batch. */
export async function sweep(context: Context): Promise<number> {
  const nowMs = context.runtime.nowMs();
  let oldestMs = nowMs;
  const damage: unknown[] = [];
  for (const { log, head } of await context.catalog.list((error) => damage.push(error))) {
    recordMemtable(context, log);
    oldestMs = Math.min(oldestMs, head.state.memtable[0]?.committedMs ?? nowMs);
    const isDue = flushDueInMs(head.state, context.settings, nowMs) === 0 || needsTidying(context, head.state);
    if (hasQueries(log)) await context.alarm?.({ dataset: log.label, afterMs: 0, queries: true });
    if (isDue) await context.alarm?.({ dataset: log.label, afterMs: 0 });
  }
  await sweepLeftovers(context);
  if (damage.length > 0) throw damage[0];
  return nowMs - oldestMs;
}
