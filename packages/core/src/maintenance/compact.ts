import { traced } from '../common/spans.ts';
import { sum } from '../common/sum.ts';
import { type Context, type Job, withJob } from '../context.ts';
import { keySql } from '../duckdb/key-sql.ts';
import { columnsOfKeys, type Definition, identityKeys, storedColumns } from '../schema/definition.ts';
import { type DataFile, liveRows } from '../table/files/data-file.ts';
import { LOCATED, liveScan, type Scan } from '../table/files/scan.ts';
import type { DatasetLog, DefinedState } from '../table/log/dataset-log.ts';
import type { Rewrite } from '../table/log/dataset-state.ts';
import { stillHas } from '../table/rewrites.ts';
import { planFullMerges, planTieredMerge } from './compaction-plan.ts';

/** The rows of these files that have died since they were read. */
async function diedSince(job: Job, read: readonly DataFile[], now: readonly DataFile[]): Promise<Scan[]> {
  const scans: Scan[] = [];
  for (const [index, file] of now.entries()) {
    const before = read[index] as DataFile;
    if (before.skip?.id === file.skip?.id) continue;
    const others = (await job.tables.vectors.load(job.op, file)).exceptAddedSince(
      await job.tables.vectors.load(job.op, before),
    );
    scans.push({ file, dead: { id: `${file.skip?.id} since ${before.skip?.id}`, build: async () => others } });
  }
  return scans;
}

/** Carries deaths over to the merged files, so that a steady stream of upserts cannot starve a long merge. */
async function carryOver(
  job: Job,
  log: DatasetLog,
  definition: Definition,
  died: readonly Scan[],
  merged: readonly DataFile[],
) {
  const skips: Rewrite['skips'][number][] = [];
  const keys = identityKeys(definition);
  const columns = columnsOfKeys(definition, keys);
  const sameRow = keys.map(
    (key) => `${keySql(definition, key, 'm')} IS NOT DISTINCT FROM ${keySql(definition, key, 'd')}`,
  );
  for (const file of died.length > 0 ? merged : []) {
    const positions = await job.duckdb.positions(`
      SELECT pos FROM (${await job.tables.reader.scanSql(job.op, [{ file }], columns, LOCATED)}) m
      SEMI JOIN (${await job.tables.reader.scanSql(job.op, died, columns)}) d ON ${sameRow.join(' AND ')}`);
    if (positions.length > 0)
      skips.push([
        file.id,
        await job.tables.vectors.store(log.name, (await job.tables.vectors.load(job.op, file)).add(positions)),
      ]);
  }
  return skips;
}

/** Returns false if someone else removed one of the files first. */
async function merge(job: Job, log: DatasetLog, base: DefinedState, inputs: readonly DataFile[]): Promise<boolean> {
  const { definition } = base;
  const columns = storedColumns(definition);
  const rows = sum(inputs, liveRows);
  const sql = await job.tables.reader.scanSql(job.op, inputs.map(liveScan), columns);
  const add = await job.tables.writer.storeSorted(job.op, log.name, definition, {
    sql,
    columns,
    rows,
    bytes: sum(inputs, (file) => file.bytes),
  });
  const remove = inputs.map(({ id }) => id);
  const merged = await job.tables.rewrites.untilCommitted(log, async () => {
    const { state } = await log.current();
    const current = remove.flatMap((id) => state.files.find((file) => file.id === id) ?? []);
    if (state.epoch !== base.epoch || current.length < inputs.length) return false;
    const skips = await carryOver(job, log, definition, await diedSince(job, inputs, current), add);
    const rewrite = { operation: 'compact', rows, remove, add, skips } as const;
    return (await job.tables.rewrites.commit(log, base, rewrite, (now) => stillHas(now, current))) && true;
  });
  if (!merged) await job.tables.writer.discardFiles(add);
  return merged;
}

async function mergeStep(
  context: Context,
  log: DatasetLog,
  state: DefinedState,
  inputs: readonly DataFile[],
): Promise<boolean> {
  const about = { dataset: log.label, files: inputs.length, bytes: sum(inputs, (file) => file.bytes) };
  const merged = await traced('compact', about, () => withJob(context, (job) => merge(job, log, state, inputs)));
  if (merged) context.observer.log('info', 'compaction', about);
  return merged;
}

/** Merges tier by tier until none is crowded, or until `mustStop` after a merge. */
export async function compactTiers(context: Context, log: DatasetLog, mustStop: () => boolean): Promise<void> {
  for (;;) {
    const { state } = await log.current();
    const inputs = planTieredMerge(state.files, context.settings);
    if (!inputs || !(await mergeStep(context, log, state, inputs)) || mustStop()) return;
  }
}

export async function compactFully(context: Context, log: DatasetLog): Promise<void> {
  const { state } = await log.current();
  for (const inputs of planFullMerges(state.files, state.definition, context.settings)) {
    await mergeStep(context, log, state, inputs);
  }
}
