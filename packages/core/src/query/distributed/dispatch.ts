// Fan-out: where the host has workers, each reads one split of a large table, and sends back its partial result.

import { setMaxListeners } from 'node:events';
import { statSync } from 'node:fs';
import pLimit from 'p-limit';
import type { Environment } from '../../common/environment.ts';
import { hasCode, present, tooLarge } from '../../common/errors.ts';
import { backOff } from '../../common/runtime.ts';
import { readParquet } from '../../duckdb/sql-text.ts';
import { parameterToJson } from '../../sql/parameter-json.ts';
import { unlessUnwritable } from '../../sql/render.ts';
import type { Operation } from '../../storage/operation.ts';
import { inTwoPhases, partialRows, partialSql } from '../aggregates/partial.ts';
import { type Plan, type PrunedRelation, tableSql, withReplacement } from '../plan.ts';
import { lookupOf } from '../scans/lookup.ts';
import { planSplits } from '../scans/splits.ts';
import { neededRows } from './rows.ts';
import type { Task, WorkerPool } from './task.ts';

const ATTEMPTS = 6;

/** Sends tasks to workers. */
export class Dispatcher {
  constructor(
    private readonly env: Environment,
    private readonly pool: WorkerPool,
  ) {}

  /** Has workers read the large tables. Returns the plan that is left to run, over their results. */
  async fanOut(plan: Plan, aggregates = true): Promise<Plan> {
    const { session } = plan;
    let rest = plan;
    const tasks: Task[] = [];
    const results = new Map<Task, string>();
    for (const index of plan.relations.keys()) {
      const relation = rest.relations[index] as PrunedRelation;
      const { name, log, snapshot, predicate, columns, located, isGiven, replacement } = relation;
      if (!log || located || isGiven || replacement || lookupOf(relation)) continue;
      const splits = planSplits(snapshot.state, predicate, columns, this.env.settings);
      if (splits.length === 0) continue;
      const phases = aggregates ? await inTwoPhases(rest, relation).catch(unlessUnwritable) : undefined;
      const partial = phases?.partial ?? (await neededRows(rest, relation));
      const { commit, entryId } = snapshot;
      const sql = partialSql(partial, tableSql(log.dataset));
      const params = parameterToJson(sql.includes('$') ? session.parameters : [], 'params');
      const own = splits.map((share) => ({ dataset: log.dataset, commit, entryId, sql, params, share }));
      const read = async () => [`FROM ${readParquet(own.map((task) => present(results.get(task))))}`];
      tasks.push(...own);
      rest = withReplacement(rest, name, partialRows(partial, read), phases?.final);
    }
    if (tasks.length === 0) return plan;
    try {
      await this.runAll(session.op, tasks, results);
    } catch (error) {
      // Workers aggregate every group, also those that a HAVING would have dropped before their values failed a cast.
      if (hasCode(error, 'invalid') && rest.select !== plan.select) return this.fanOut(plan, false);
      throw error;
    }
    session.stats.workers = tasks.length;
    return rest;
  }

  /** Puts the path of each task's result in `results`. The first failure stops the rest. */
  private async runAll(op: Operation, tasks: readonly Task[], results: Map<Task, string>): Promise<void> {
    const { workers, partialBytes } = this.env.settings;
    const failed = new AbortController();
    const stop = op.signal ? AbortSignal.any([op.signal, failed.signal]) : failed.signal;
    setMaxListeners(0, stop);
    const turns = pLimit(workers);
    let bytes = 0;
    const run = async (task: Task): Promise<unknown> => {
      const path = await this.runRetrying(op, task, stop);
      bytes += statSync(path).size;
      if (bytes <= partialBytes) return results.set(task, path);
      throw tooLarge(
        `this query needs over ${partialBytes} bytes (the setting partialBytes) in one place; filter or aggregate each table first`,
      );
    };
    await Promise.all(tasks.map((task) => turns(() => run(task).catch((error) => failed.abort(error)))));
    stop.throwIfAborted();
  }

  private async runRetrying(op: Operation, task: Task, signal: AbortSignal): Promise<string> {
    for (let attempt = 0; ; attempt++) {
      signal.throwIfAborted();
      const path = op.tempPath();
      try {
        const { bytesFetched } = await this.pool.run(task, path, signal);
        op.stats.bytesFetched += bytesFetched;
        return path;
      } catch (error) {
        signal.throwIfAborted();
        if (!hasCode(error, 'unavailable') || attempt + 1 >= ATTEMPTS) throw error;
        await backOff(this.env.runtime, attempt, 200, 4000);
      }
    }
  }
}
