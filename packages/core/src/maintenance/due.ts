// The maintenance that runs unasked, in steps that each commit, so that it can stop and go on elsewhere.

import { type Context, withJob } from '../context.ts';
import { publish, publishingIsDue } from '../features/iceberg/publish.ts';
import type { DatasetLog, DefinedState } from '../table/log/dataset-log.ts';
import { sweepUploads } from '../write/uploads.ts';
import { compactTiers } from './compact.ts';
import { planTieredMerge } from './compaction-plan.ts';
import { flush, flushDueInMs } from './flush.ts';
import { hasStaleSidecars, refreshDerived } from './refresh-derived.ts';
import { applyRetention, mayExpire } from './retention.ts';
import { vacuum, vacuumIsDue } from './vacuum.ts';

const never = (): boolean => false;

export const needsTidying = (context: Context, state: DefinedState): boolean =>
  planTieredMerge(state.files, context.settings) !== undefined ||
  mayExpire(state, context.runtime.nowMs()) ||
  hasStaleSidecars(state) ||
  publishingIsDue(context, state) ||
  vacuumIsDue(context, state);

/** Brings what is made from the flushed files up to date with them. */
export async function keepUp(context: Context, log: DatasetLog, mustStop = never): Promise<void> {
  await refreshDerived(context, log, mustStop);
  const state = log.cachedCurrent?.state;
  if (state && publishingIsDue(context, state)) await publish(context, log);
}

export async function tidy(context: Context, log: DatasetLog, mustStop = never): Promise<void> {
  const state = log.cachedCurrent?.state;
  if (state && mayExpire(state, context.runtime.nowMs())) await withJob(context, (job) => applyRetention(job, log));
  await compactTiers(context, log, mustStop);
  await keepUp(context, log, mustStop);
  const head = log.cachedCurrent;
  if (head && vacuumIsDue(context, head.state)) await vacuum(context, log);
}

export async function flushIfDue(context: Context, log: DatasetLog, mustStop = never): Promise<boolean> {
  const { state } = await log.current();
  return flushDueInMs(state, context.settings, context.runtime.nowMs()) === 0 && flush(context, log, mustStop);
}

export async function runDue(context: Context, log: DatasetLog): Promise<void> {
  await flushIfDue(context, log);
  await tidy(context, log);
}

/** Removes what belongs to no dataset any more. */
export async function sweepLeftovers(context: Context): Promise<void> {
  await context.catalog.finishDrops();
  await sweepUploads(context);
}
