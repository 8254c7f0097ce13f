import { JSONParse } from 'json-with-bigint';
import { conflict } from '../../common/errors.ts';
import type { Job } from '../../context.ts';
import { literal } from '../../duckdb/sql-text.ts';
import { formatDatasetName } from '../../schema/names.ts';
import { parameterFromJson } from '../../sql/parameter-json.ts';
import type { Parameter } from '../../sql/parameters.ts';
import { isDefined } from '../../table/log/dataset-log.ts';
import { type Pinned, pinKey, pinnedAt } from '../bind/pins.ts';
import { runPlan } from '../execute/run.ts';
import { planQuery } from '../prepare.ts';
import type { Task } from './task.ts';

async function pin({ catalog }: Job, task: Task): Promise<Pinned> {
  // A warm worker that has seen the commit asks the store nothing.
  for (const find of [async () => catalog.known(task.dataset), async () => (await catalog.find(task.dataset))?.log]) {
    const log = await find();
    const snapshot = await log?.at(task).catch(() => log.readHistory(() => log.at(task)));
    if (log && snapshot && isDefined(snapshot)) return { ...pinnedAt(log, snapshot), share: task.share, isGiven: true };
  }
  throw conflict(`${formatDatasetName(task.dataset)} was dropped or vacuumed while the query ran`);
}

/** Runs a task into a local Parquet file, which lasts as long as the job. */
export async function runTask(job: Job, task: Task, signal?: AbortSignal): Promise<string> {
  const pinned = new Map([[pinKey(task.dataset), await pin(job, task)]]);
  const params = parameterFromJson(JSONParse(task.params), 'params') as Parameter[];
  const plan = await planQuery(job, task.sql, { pinned, params, signal, hasInstants: true });
  const path = job.op.tempPath();
  await runPlan(plan, (sql) =>
    plan.session.run(`COPY (${sql}) TO ${literal(path)} (FORMAT parquet, COMPRESSION zstd, WRITE_BLOOM_FILTER false)`),
  );
  return path;
}
