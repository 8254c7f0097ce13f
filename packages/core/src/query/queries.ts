// A query is a pipeline: parse → bind → prune → choose scans → execute. This is the way into it for every other layer.

import { JSONParse } from 'json-with-bigint';
import type { Environment } from '../common/environment.ts';
import { conflict } from '../common/errors.ts';
import { traced } from '../common/spans.ts';
import { literal } from '../duckdb/sql-text.ts';
import { formatDatasetName } from '../schema/names.ts';
import { parameterFromJson } from '../sql/parameter-json.ts';
import type { Parameter } from '../sql/parameters.ts';
import { SqlText } from '../sql/text.ts';
import type { Operation } from '../storage/operation.ts';
import type { Catalog } from '../table/catalog/catalog.ts';
import { type AsOf, isDefined } from '../table/log/dataset-log.ts';
import type { Tables } from '../table/tables.ts';
import { evaluateAsOf } from './bind/pins.ts';
import { fingerprintOf } from './cache/fingerprint.ts';
import { ResultCache } from './cache/results.ts';
import { Dispatcher } from './distributed/dispatch.ts';
import type { Task, WorkerPool } from './distributed/task.ts';
import { type Captured, capture } from './execute/capture.ts';
import { Executor } from './execute/executor.ts';
import { explain } from './execute/explain.ts';
import { columnsOnly, type Reading, readOutcome } from './execute/result.ts';
import { type Answering, pinning, type QueryOptions } from './options.ts';
import type { Outcome } from './outcome.ts';
import { type Pinned, type Plan, pinnedAt, type ScanReplacer } from './plan.ts';
import { type BoundQuery, Planner } from './planner.ts';

export class Queries {
  readonly hasWorkers: boolean;
  private readonly planner: Planner;
  private readonly executor: Executor;
  private readonly results: ResultCache;

  /** Without `workers`, every query runs where it is. */
  constructor(
    private readonly env: Environment,
    private readonly catalog: Catalog,
    tables: Tables,
    workers?: WorkerPool,
  ) {
    this.planner = new Planner(env.settings, catalog, tables);
    this.hasWorkers = workers !== undefined;
    this.executor = new Executor(env.observer, tables, workers && new Dispatcher(env, workers));
    this.results = new ResultCache(catalog);
  }

  /** Replacers are asked in the order in which they were added. */
  add(replacer: ScanReplacer): void {
    this.planner.replacers.push(replacer);
  }

  /** Goes on from where the query has got to: its text, or its binding. It reads no data. */
  plan(op: Operation, query: string | SqlText | BoundQuery, options: QueryOptions): Promise<Plan> {
    const isText = typeof query === 'string' || query instanceof SqlText;
    return traced('query.plan', {}, async () =>
      this.planner.plan(isText ? await this.planner.bind(op, query, options) : query),
    );
  }

  bind(op: Operation, text: string | SqlText, options: QueryOptions): Promise<BoundQuery> {
    return traced('query.plan', {}, () => this.planner.bind(op, text, options));
  }

  /** Answers a query, from the cache if it can. `bound` is the same query, if the caller has bound it already. */
  async respond(
    op: Operation,
    text: string | SqlText,
    options: QueryOptions,
    how: Answering = {},
    bound?: BoundQuery,
  ): Promise<Outcome> {
    if (how.explain) return this.explain(await this.plan(op, bound ?? text, options), how.explain === 'analyze');
    const fingerprint = fingerprintOf(SqlText.of(text).sql, options);
    const kept = fingerprint && (await this.results.recall(fingerprint));
    if (kept) return kept;
    const plan = await this.plan(op, bound ?? text, options);
    const isRepeat = fingerprint && this.results.isRepeat(plan, fingerprint);
    return this.answer(plan, options, how.streamed, isRepeat ? fingerprint : undefined);
  }

  /** With a `fingerprint`, its work is kept for the next time. */
  answer(plan: Plan, options: QueryOptions, streamed = false, fingerprint?: string): Promise<Outcome> {
    if (options.columnsOnly) return columnsOnly(plan);
    const keep: Reading['keep'] = fingerprint
      ? (answer, bytes) => this.results.keep(plan, fingerprint, answer, bytes)
      : undefined;
    const reading = { streamed, isSmall: options.isSmall, resultBytes: this.env.settings.resultBytes, keep };
    return this.executor.run(plan, (runnable) => readOutcome(runnable, reading), fingerprint);
  }

  explain(plan: Plan, analyze: boolean): Promise<Outcome> {
    return explain(this.executor, plan, analyze);
  }

  /** Runs a query into a local file, to be written like any other input. */
  async capture(op: Operation, text: string | SqlText, options: QueryOptions, path = op.tempPath()): Promise<Captured> {
    return this.executor.run(await this.plan(op, text, options), (runnable) => capture(runnable, path));
  }

  /** Reads the value of a RESTORE, which may be a query of its own. */
  async evaluateAsOf(op: Operation, unit: string, value: string, options: QueryOptions): Promise<AsOf> {
    const plan = await this.plan(op, `SELECT (${value})`, options);
    return this.executor.run(plan, ({ sql }) => evaluateAsOf(plan.session, unit, sql));
  }

  /** A worker's side of fan-out: runs a task into a local Parquet file, which lasts as long as the operation. */
  async runTask(op: Operation, task: Task): Promise<string> {
    const params = parameterFromJson(JSONParse(task.params), 'params') as Parameter[];
    const plan = await this.plan(op, task.sql, { pinned: pinning(await this.pin(task)), params, hasInstants: true });
    const path = op.tempPath();
    const format = 'FORMAT parquet, COMPRESSION zstd, WRITE_BLOOM_FILTER false';
    await this.executor.run(plan, ({ sql }) => plan.session.run(`COPY (${sql}) TO ${literal(path)} (${format})`));
    return path;
  }

  private async pin(task: Task): Promise<Pinned> {
    const { catalog } = this;
    // A warm worker that has seen the commit asks the store nothing.
    for (const find of [async () => catalog.known(task.dataset), async () => (await catalog.find(task.dataset))?.log]) {
      const log = await find();
      const snapshot = await log?.at(task).catch(() => log.readHistory(() => log.at(task)));
      if (log && snapshot && isDefined(snapshot))
        return { ...pinnedAt(log, snapshot), split: task.share, isGiven: true };
    }
    throw conflict(`${formatDatasetName(task.dataset)} was dropped or vacuumed while the query ran`);
  }
}
