// Maintenance for hosts with no background. Each memtable gets one wake-up for its age and one when it fills, whatever
// the number of writers. One that is lost is made up for by the sweep, and one too many finds nothing to do.

import type { Context } from '../context.ts';
import type { DatasetLog } from '../log/dataset-log.ts';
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
  { dataset, oldest }: WakeUp,
  mustStop: () => boolean,
): Promise<void> {
  const found = await context.catalog.find(parseDatasetName(dataset));
  if (!found) return;
  const { log } = found;
  const flushed = await flushIfDue(context, log, mustStop);
  const next = forMemtable(context, log);
  // Only the flush that won passes the memtable on, or wake-ups would multiply.
  if (next && (flushed || next.oldest === oldest)) await context.alarm?.(next);
  if (!flushed && oldest !== undefined) return;
  if (!flushed || !mustStop()) await tidy(context, log, mustStop);
  const files = log.cachedCurrent?.state.files ?? [];
  if (mustStop() && planTieredMerge(files, context.settings)) await context.alarm?.({ dataset, afterMs: 0 });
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
    if (isDue) await context.alarm?.({ dataset: log.label, afterMs: 0 });
  }
  await sweepLeftovers(context);
  if (damage.length > 0) throw damage[0];
  return nowMs - oldestMs;
}
