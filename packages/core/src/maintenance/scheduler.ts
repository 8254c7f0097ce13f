import { hasCode } from '../common/errors.ts';
import { backgroundTimer } from '../common/runtime.ts';
import { detached } from '../common/spans.ts';
import { type Context, withJob } from '../context.ts';
import { QueryRunner } from '../features/continuous/runner.ts';
import { type Published, publish } from '../features/iceberg/publish.ts';
import { requireLake } from '../storage/lake.ts';
import { explainMissing } from '../table/catalog/missing-objects.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import { sweepUploads } from '../write/uploads.ts';
import { compactFully } from './compact.ts';
import { keepUp, runDue, sweepLeftovers, tidy } from './due.ts';
import { flush, flushDueInMs } from './flush.ts';
import { applyRetention } from './retention.ts';
import { vacuum } from './vacuum.ts';
import { hasQueries, wakeUpAfter, wakeUpForQueries } from './wake-ups.ts';

const RETRY_MS = 10_000;

/**
 * Runs this process's maintenance, one task at a time for each dataset. That only saves wasted work:
 * the log keeps tasks of different processes apart.
 */
export class Scheduler {
  private readonly queues = new Map<DatasetLog, Promise<unknown>>();
  private readonly timers = new Map<DatasetLog, NodeJS.Timeout>();
  private readonly woken = new Set<DatasetLog>();
  private readonly queries: QueryRunner;
  private stopped = false;

  constructor(
    private readonly context: Context,
    private readonly onError: (error: unknown) => void,
  ) {
    this.queries = new QueryRunner(context, (target) => this.changed(target), onError);
  }

  inTurn<T>(log: DatasetLog, task: () => Promise<T>): Promise<T> {
    const result = (this.queues.get(log) ?? Promise.resolve()).then(task);
    const done: Promise<unknown> = result
      .catch(() => undefined)
      .then(() => this.queues.get(log) === done && this.queues.delete(log));
    this.queues.set(log, done);
    return result;
  }

  /** Flushes now, and does what that makes due. */
  flush(log: DatasetLog): Promise<void> {
    const { context } = this;
    return this.afterQueries(log, async () => {
      await flush(context, log);
      if (!context.alarm && context.settings.autoMaintenance) return tidy(context, log);
      await keepUp(context, log);
      await this.changed(log);
    });
  }

  compact(log: DatasetLog): Promise<void> {
    return this.afterQueries(log, async () => {
      await flush(this.context, log);
      await withJob(this.context, (job) => applyRetention(job, log));
      await compactFully(this.context, log);
      await keepUp(this.context, log);
    });
  }

  publish(log: DatasetLog): Promise<Published> {
    requireLake(this.context);
    return this.inTurn(log, async () => {
      await flush(this.context, log);
      await this.changed(log);
      return publish(this.context, log);
    });
  }

  vacuum(log: DatasetLog): Promise<number> {
    return this.inTurn(log, async () => {
      await withJob(this.context, (job) => applyRetention(job, log));
      await sweepUploads(this.context);
      return vacuum(this.context, log);
    });
  }

  /** Call after a write, with its batches, or after any other change. It never fails: a sweep makes up for it. */
  async changed(log: DatasetLog, batches?: readonly string[]): Promise<void> {
    const { alarm, settings } = this.context;
    if (!settings.autoMaintenance) return;
    if (batches?.length && hasQueries(log)) await this.runQueriesSoon(log, batches);
    if (!alarm) return batches ? this.setTimer(log) : this.wake(log);
    const wakeUp = wakeUpAfter(this.context, log, batches);
    if (wakeUp) await alarm(wakeUp).catch(this.onError);
  }

  /** Call after a write to a stream table, with its batches, or after creating a continuous query. */
  async runQueriesSoon(log: DatasetLog, batches?: readonly string[]): Promise<void> {
    const { alarm, settings } = this.context;
    if (!settings.autoMaintenance) return;
    if (!alarm) return this.queries.soon(log);
    const wakeUp = wakeUpForQueries(this.context, log, batches);
    if (wakeUp) await alarm(wakeUp).catch(this.onError);
  }

  /** Does whatever is due in every dataset, including those that other processes wrote. */
  async sweep(): Promise<void> {
    const failures: unknown[] = [];
    for (const { log } of await this.context.catalog.list((error) => failures.push(error))) {
      await this.afterQueries(
        log,
        () => runDue(this.context, log),
        ({ isNew }) => isNew,
      ).catch((error) => hasCode(error, 'not_found') || failures.push(error));
    }
    await sweepLeftovers(this.context);
    if (failures.length > 0) throw failures[0];
  }

  /** Waits for the tasks that have begun. An unflushed memtable is durable, so none is started for it. */
  async stop(): Promise<void> {
    this.stopped = true;
    await this.queries.stop();
    for (const timer of this.timers.values()) clearTimeout(timer);
    while (this.queues.size > 0) await Promise.all(this.queues.values());
  }

  /** A continuous query that fails does not keep the task from being done, and is reported after it. */
  private async afterQueries(
    log: DatasetLog,
    task: () => Promise<void>,
    matters: (failure: { isNew: boolean }) => boolean = () => true,
  ): Promise<void> {
    const { failures = [] } = hasQueries(log) ? await this.queries.now(log) : {};
    await this.inTurn(log, task);
    const failure = failures.find(matters);
    if (failure) throw failure.error;
  }

  private setTimer(log: DatasetLog): void {
    const { settings, runtime } = this.context;
    const dueInMs = log.cached && flushDueInMs(log.cached.state, settings, runtime.nowMs());
    if (dueInMs === 0) this.wake(log);
    else if (dueInMs !== undefined) this.wakeAfter(log, dueInMs);
  }

  private wake(log: DatasetLog): void {
    if (this.stopped || this.woken.has(log)) return;
    this.woken.add(log);
    this.inTurn(log, () => {
      this.woken.delete(log);
      return detached(() => runDue(this.context, log));
    }).then(
      () => this.setTimer(log),
      async (error) => {
        if (hasCode(error, 'not_found')) return;
        this.onError(this.context.duckdb.explain(await explainMissing(this.context.catalog, error)));
        this.wakeAfter(log, RETRY_MS);
      },
    );
  }

  private wakeAfter(log: DatasetLog, ms: number): void {
    if (this.stopped || this.timers.has(log)) return;
    const fire = (): void => {
      this.timers.delete(log);
      this.wake(log);
    };
    this.timers.set(log, backgroundTimer(fire, ms));
  }
}
