import { setMaxListeners } from 'node:events';
import { statSync } from 'node:fs';
import pLimit from 'p-limit';
import { FiloError, hasCode, present } from '../../common/errors.ts';
import { backOff } from '../../common/runtime.ts';
import type { Job } from '../../context.ts';
import { readParquet } from '../../duckdb/sql-text.ts';
import { parameterToJson } from '../../sql/parameter-json.ts';
import { tableSql } from '../bind/pins.ts';
import type { Plan } from '../plan.ts';
import { matching } from '../prune/partition-search.ts';
import type { StandIn } from '../relations-sql.ts';
import { planSplits } from './splits.ts';
import { Splitter } from './splitter.ts';
import type { Task, WorkerPool } from './task.ts';

const ATTEMPTS = 6;

async function runRetrying(job: Job, pool: WorkerPool, task: Task, signal: AbortSignal): Promise<string> {
  for (let attempt = 0; ; attempt++) {
    signal.throwIfAborted();
    const path = job.op.tempPath();
    try {
      const { bytesFetched } = await pool.run(task, path, signal);
      job.op.stats.bytesFetched += bytesFetched;
      return path;
    } catch (error) {
      signal.throwIfAborted();
      if (!hasCode(error, 'unavailable') || attempt + 1 >= ATTEMPTS) throw error;
      await backOff(job.runtime, attempt, 200, 4000);
    }
  }
}

/** The results of every task, or an error: the first failure stops the rest. */
async function runAll(job: Job, pool: WorkerPool, tasks: readonly Task[], signal?: AbortSignal): Promise<string[]> {
  const { workers, partialBytes } = job.settings;
  const failed = new AbortController();
  const stop = signal ? AbortSignal.any([signal, failed.signal]) : failed.signal;
  setMaxListeners(0, stop);
  const turns = pLimit(workers);
  let bytes = 0;
  const run = async (task: Task): Promise<string> => {
    const path = await runRetrying(job, pool, task, stop);
    bytes += statSync(path).size;
    if (bytes <= partialBytes) return path;
    throw new FiloError(
      'too_large',
      `this query needs over ${partialBytes} bytes (the setting partialBytes) in one place; filter or aggregate each table first`,
    );
  };
  const paths = await Promise.all(tasks.map((task) => turns(() => run(task).catch((error) => failed.abort(error)))));
  stop.throwIfAborted();
  return paths as string[];
}

/** Has workers read the large tables. Returns the query that is left to run, and what stands in for those tables. */
export async function fanOut(plan: Plan, aggregates = true): Promise<{ plan: Plan; standIns: Map<string, StandIn> }> {
  const { session } = plan;
  const { job } = session;
  const standIns = new Map<string, StandIn>();
  if (!job.workers) return { plan, standIns };
  const splitter = new Splitter(plan, aggregates);
  const tasks = new Map<string, Task[]>();
  for (const { name, log, snapshot, predicate, columns, located, isGiven, sample, cover } of plan.relations) {
    const { state, commit, entryId } = snapshot;
    if (!log || located || isGiven || sample || cover) continue;
    const keeps = matching(state.definition, predicate);
    const shares = planSplits(state, keeps, new Set(columns.map(({ id }) => id)), job.settings);
    if (shares.length === 0) continue;
    const { dataset } = log;
    const sql = (await splitter.add(name)).sql(tableSql(dataset));
    const params = parameterToJson(sql.includes('$') ? session.parameters : [], 'params');
    tasks.set(
      name,
      shares.map((share) => ({ dataset, commit, entryId, sql, params, share })),
    );
  }
  if (tasks.size === 0) return { plan, standIns };
  const paths = await runAll(job, job.workers, [...tasks.values()].flat(), session.signal).catch((error) => {
    // Workers aggregate every group, also those that a HAVING would have dropped before their values failed a cast.
    if (hasCode(error, 'invalid') && splitter.plan !== plan) return undefined;
    throw error;
  });
  if (!paths) return fanOut(plan, false);
  session.workers = paths.length;
  for (const [name, { length }] of tasks)
    standIns.set(name, present(splitter.splits.get(name)).standIn(readParquet(paths.splice(0, length))));
  return { plan: splitter.plan, standIns };
}
