// A SELECT that ends WITH ERROR, or that asks a sample table for its errors.

import { hasCode, invalid } from '../../common/errors.ts';
import type { Job } from '../../context.ts';
import type { ResultBatch, Value } from '../../formats/results/result.ts';
import { nameOf, type Pinned, pinKey } from '../../query/bind/pins.ts';
import { explainSelect, select } from '../../query/execute/select.ts';
import type { Outcome } from '../../query/outcome.ts';
import type { Plan, Relation } from '../../query/plan.ts';
import { planQuery, type QueryOptions } from '../../query/prepare.ts';
import { DEFAULT_TOLERANCE } from '../../sql/clauses.ts';
import type { Query, Tolerance } from '../../sql/statement.ts';
import { errorCalls, mayCallErrorFunction, withoutErrors } from './error-functions.ts';
import { type Estimate, planEstimate } from './estimate.ts';

interface Run {
  readonly sql: string;
  readonly options: QueryOptions;
}

/** The ways to answer a query. */
interface Ways {
  exact(): Promise<Run>;
  readonly estimate?: Estimate & Run;
  readonly behavior?: Tolerance['behavior'];
}

const pinOf = ({ label, dataset, log, snapshot }: Relation): Pinned => ({ label, dataset, log, snapshot });

/** It reads the base table in the place of a sample table. */
async function exactRun({ session, select, relations }: Plan, query: string, options: QueryOptions): Promise<Run> {
  const { duckdb } = session.job;
  const samples = relations.filter(({ sample }) => sample);
  const pinned = new Map(
    samples.flatMap((relation) =>
      relation.tables.map((table) => [pinKey(nameOf(table, options)), pinOf(relation)] as const),
    ),
  );
  const sql = errorCalls(select.root).length > 0 ? await withoutErrors(duckdb, select) : undefined;
  return { sql: sql ?? query, options: { ...options, pinned, ...(sql && { params: session.parameters }) } };
}

async function waysOf(job: Job, { query, tolerance: given }: Query, options: QueryOptions): Promise<Ways> {
  const plain = { exact: async () => ({ sql: query, options }) };
  if (!given && !options.margins && !mayCallErrorFunction(query)) return plain;
  const plan = await planQuery(job, query, { ...options, asWritten: true });
  const [call] = given ? [] : errorCalls(plan.select.root);
  const namesSample = plan.relations.some(({ sample }) => sample);
  if (!given && !call && !(options.margins && namesSample)) return plain;
  if (call && !namesSample)
    throw invalid(`${call.function_name} needs a sample table, or a query that ends WITH ERROR`);
  const tolerance = given ?? { ...DEFAULT_TOLERANCE, behavior: 'do_nothing' };
  const ways = { exact: () => exactRun(plan, query, options), behavior: tolerance.behavior };
  const [found, [relation]] = [await planEstimate(plan, tolerance), plan.relations];
  if (call && !found)
    throw invalid(
      `${call.function_name} needs a SELECT of the sample table alone, with no aggregates but count, sum and avg`,
    );
  if (!found || !relation) return given ? ways : plain;
  const pinned = new Map([[pinKey(relation.dataset), { ...pinOf(relation), sample: found.sample }]]);
  return {
    ...ways,
    estimate: {
      ...found,
      options: { ...options, params: plan.session.parameters, pinned, asWritten: true, hasInstants: true },
    },
  };
}

/** The estimate without its added columns, and the first excess that this reports. */
async function runEstimate(
  job: Job,
  { sql, options }: Run,
): Promise<{ outcome: Outcome; excess?: string; isEmpty: boolean }> {
  const { columns, batches: found, pruning } = await select(job, sql, { ...options, isSmall: true }, false);
  const batches: ResultBatch[] = [];
  for await (const batch of found) batches.push(batch);
  const excess = batches
    .flatMap((batch) => batch.values(columns.length - 1))
    .find((value) => typeof value === 'string');
  const shown = columns.slice(0, -2);
  const lists = batches.flatMap((batch) => (options.margins ? (batch.values(shown.length) as Value[][]) : []));
  // A star stands for several columns, and then the list cannot be matched to them.
  const margins = lists.map((list) =>
    shown.map((_, index) =>
      list.length === shown.length && Number.isFinite(list[index]) ? Number(list[index]) : null,
    ),
  );
  const stats = pruning && options.margins ? { ...pruning, margins } : pruning;
  return { outcome: { columns: shown, batches, pruning: stats }, excess, isEmpty: batches.length === 0 };
}

export async function answer(job: Job, query: Query, options: QueryOptions, streamed: boolean): Promise<Outcome> {
  const { exact, estimate: found, behavior } = await waysOf(job, query, options);
  const estimate = options.columnsOnly ? undefined : found;
  // The estimator takes finite numbers only. The exact run has either the answer, or the error in the user's own terms.
  const tried =
    estimate &&
    (await runEstimate(job, estimate).catch((error) =>
      hasCode(job.duckdb.explain(error), 'invalid') ? undefined : Promise.reject(error),
    ));
  // Rare rows may all be outside the sample.
  const sawNothing = tried?.isEmpty && estimate?.mayMissRows;
  if (tried && (!(tried.excess || sawNothing) || behavior === 'do_nothing')) return tried.outcome;
  if (tried?.excess && behavior === 'strict') {
    throw invalid(
      `${estimate?.describeExcess(tried.excess)}, in the sample table ${estimate?.sample.name}; allow more, or add BEHAVIOR 'run_on_full_table' or 'do_nothing'`,
    );
  }
  const run = await exact();
  const outcome = await select(job, run.sql, run.options, streamed);
  return behavior && outcome.pruning ? { ...outcome, pruning: { ...outcome.pruning, approximate: false } } : outcome;
}

export async function explainAnswer(job: Job, query: Query, options: QueryOptions, analyze: boolean): Promise<Outcome> {
  const { exact, estimate } = await waysOf(job, query, options);
  const run = estimate ?? (await exact());
  return explainSelect(job, run.sql, run.options, analyze);
}
