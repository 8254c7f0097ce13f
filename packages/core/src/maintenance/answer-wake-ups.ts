import type { Context } from '../context.ts';
import { advanceQueries } from '../features/continuous/advance.ts';
import { parseDatasetName } from '../schema/names.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import { recordMemtable } from '../table/memtable/gauges.ts';
import { planTieredMerge } from './compaction-plan.ts';
import { flushIfDue, needsTidying, sweepLeftovers, tidy } from './due.ts';
import { flushDueInMs } from './flush.ts';
import { hasStaleSidecars } from './refresh-derived.ts';
import { forMemtable, hasQueries, type WakeUp } from './wake-ups.ts';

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
  if (state && mustStop() && (planTieredMerge(state.files, context.settings) || hasStaleSidecars(state)))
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
