import { limits } from '../common/limits.ts';
import type { Settings } from '../common/settings.ts';
import { traced } from '../common/spans.ts';
import { sum } from '../common/sum.ts';
import { type Context, type Job, withJob } from '../context.ts';
import type { DataFile } from '../table/files/data-file.ts';
import type { DatasetLog, DefinedState } from '../table/log/dataset-log.ts';
import type { Batch, DatasetState } from '../table/log/dataset-state.ts';
import { recordMemtable } from '../table/memtable/gauges.ts';
import { overlapsChanged } from '../table/rewrites.ts';

export const isFull = (batches: readonly Batch[], settings: Settings): boolean =>
  batches.length >= settings.flushBatches ||
  sum(batches, (batch) => batch.rows) >= settings.flushRows ||
  sum(batches, (batch) => batch.bytes) >= settings.flushBytes;

/** How long until the memtable should be flushed: 0 if now, undefined if it is empty. */
export function flushDueInMs({ memtable }: DatasetState, settings: Settings, nowMs: number): number | undefined {
  if (!memtable[0]) return undefined;
  return isFull(memtable, settings) ? 0 : Math.max(0, memtable[0].committedMs + settings.flushAfterMs - nowMs);
}

/** Neighbouring small batches are merged. A large one is a group of its own. */
function mergeGroups(batches: readonly Batch[]): Batch[][] {
  const groups: Batch[][] = [];
  const isSmall = (batch: Batch | undefined): boolean => batch !== undefined && batch.rows < limits.adoptRows;
  for (const batch of batches) {
    if (isSmall(batch) && isSmall(groups.at(-1)?.[0])) groups.at(-1)?.push(batch);
    else groups.push([batch]);
  }
  return groups;
}

/** The batches as files fit to keep, oldest first, and which of those are new. */
async function buildRuns(job: Job, log: DatasetLog, { definition }: DefinedState, batches: readonly Batch[]) {
  const runs: DataFile[] = [];
  const written: DataFile[] = [];
  for (const group of mergeGroups(batches)) {
    const { committedMs: _, ...file } = group[0] as Batch;
    const adopt = group.length === 1 && 'key' in file.blob;
    const files = adopt
      ? [file]
      : await job.tables.writer.storeSorted(
          job.op,
          log.name,
          definition,
          await job.tables.memtable.mergedRows(job.op, definition, group),
        );
    runs.push(...files);
    if (!adopt) written.push(...files);
  }
  return { runs, written };
}

/** Flushes a run of batches from the front of the memtable. Gives up if someone else took any of them. */
async function flushBatches(
  job: Job,
  log: DatasetLog,
  start: DefinedState,
  batches: readonly Batch[],
): Promise<boolean> {
  const { runs, written } = await buildRuns(job, log, start, batches);
  const isFront = (state: DatasetState): boolean =>
    state.epoch === start.epoch && batches.every(({ id }, index) => state.memtable[index]?.id === id);
  const rewrite = {
    operation: 'flush',
    rows: sum(batches, (batch) => batch.rows),
    remove: batches.map(({ id }) => id),
    add: runs,
  } as const;
  let state = start;
  const flushed = await job.tables.rewrites.untilCommitted(log, async () => {
    if (!isFront(state)) return false;
    const base = state;
    const skips = await job.tables.rewrites.newVectors(job.op, log, base, runs);
    if (
      await job.tables.rewrites.commit(
        log,
        base,
        { ...rewrite, skips },
        (now) => isFront(now) && !overlapsChanged(base, now, runs),
      )
    )
      return true;
    state = (await log.current()).state;
    return undefined;
  });
  if (!flushed) await job.tables.writer.discardFiles(written);
  return flushed;
}

/** The front of a backlog, about a file's worth, so that one step takes bounded time and disk. */
function nextStep(memtable: readonly Batch[], { fileRows, fileBytes }: Settings): readonly Batch[] {
  let [rows, bytes] = [0, 0];
  const last = memtable.findIndex((batch) => {
    [rows, bytes] = [rows + batch.rows, bytes + batch.bytes];
    return rows >= fileRows || bytes >= fileBytes;
  });
  return last < 0 ? memtable : memtable.slice(0, last + 1);
}

/**
 * Works until every batch that is in the memtable now has left it, or until `mustStop` after a step.
 * Returns whether the last step was its own, and not overtaken by a rival's.
 */
export async function flush(context: Context, log: DatasetLog, mustStop = (): boolean => false): Promise<boolean> {
  let { state } = await log.current();
  const wanted = new Set(state.memtable.map(({ id }) => id));
  let won = false;
  while (state.memtable.some(({ id }) => wanted.has(id))) {
    const [batches, stop] = [nextStep(state.memtable, context.settings), context.observer.time('flush_seconds')];
    const about = { dataset: log.label, rows: sum(batches, (batch) => batch.rows), batches: batches.length };
    won = await traced('flush', about, () => withJob(context, (job) => flushBatches(job, log, state, batches)));
    if (won) context.observer.log('info', 'flush', { ...about, ms: stop({ dataset: log.label }) });
    recordMemtable(context, log);
    if (mustStop()) break;
    state = (await log.current()).state;
  }
  return won;
}
