// A SELECT that ends WITH ERROR, or that asks a sample table for its errors.
import type { Job } from '../context.ts';
import { hasCode, invalid } from '../errors.ts';
import { planQuery, type QueryOptions } from '../query/plan.ts';
import { nameOf, pinKey } from '../query/tables.ts';
import type { ResultBatch } from '../result/result.ts';
import { errorCalls, mayCallErrorFunction, withAliasesResolved, withoutErrors } from '../samples/error-functions.ts';
import { type Estimate, planEstimate } from '../samples/estimate.ts';
import { DEFAULT_TOLERANCE } from '../sql/clauses.ts';
import type { Query, Tolerance } from '../sql/statement.ts';
import type { Outcome } from './outcome.ts';
import { explainSelect, select } from './select.ts';

interface Run {
  readonly sql: string;
  readonly options: QueryOptions;
}

/** The ways to answer a query. */
interface Ways {
  readonly exact: Run;
  readonly estimate?: Estimate & Run;
  readonly behavior?: Tolerance['behavior'];
}

async function waysOf(job: Job, { query, tolerance: given }: Query, options: QueryOptions): Promise<Ways> {
  const plain = { exact: { sql: query, options } };
  if (!given && !mayCallErrorFunction(query)) return plain;
  const plan = await planQuery(job, query, { ...options, asWritten: true });
  const root = await withAliasesResolved(job.duckdb, plan.select.root);
  const [call] = errorCalls(root);
  if (!given && !call) return plain;
  const tolerance = given ?? { ...DEFAULT_TOLERANCE, behavior: 'do_nothing' };
  const samples = plan.relations.filter(({ sample }) => sample);
  if (!given && samples.length === 0)
    throw invalid(`${call?.function_name} needs a sample table, or a query that ends WITH ERROR`);

  const bases = samples.flatMap(({ tables, label, dataset, log, snapshot }) =>
    tables.map((table) => [pinKey(nameOf(table, options)), { label, dataset, log, snapshot }] as const),
  );
  const exact = {
    sql: call ? await withoutErrors(job.duckdb, root) : query,
    options: { ...options, pinned: new Map(bases) },
  };
  const found = await planEstimate(plan, root, tolerance);
  if (!found) return { exact, behavior: tolerance.behavior };
  const pinned = new Map([[pinKey(found.pinned.dataset), found.pinned]]);
  const params = plan.session.parameters;
  return {
    exact,
    estimate: { ...found, options: { ...options, params, pinned, asWritten: true } },
    behavior: tolerance.behavior,
  };
}

/** The estimate without its added column, and the first excess that this reports. */
async function runEstimate(job: Job, { sql, options }: Run): Promise<{ outcome: Outcome; excess?: string }> {
  const { columns, batches: found, pruning } = await select(job, sql, options, false);
  const batches: ResultBatch[] = [];
  for await (const batch of found) batches.push(batch);
  const excess = batches
    .flatMap((batch) => batch.values(columns.length - 1))
    .find((value) => typeof value === 'string');
  return { outcome: { columns: columns.slice(0, -1), batches, pruning }, excess };
}

export async function answer(job: Job, query: Query, options: QueryOptions, streamed: boolean): Promise<Outcome> {
  const { exact, estimate, behavior } = await waysOf(job, query, options);
  // The estimator takes finite numbers only. The exact run has either the answer, or the error in the user's own terms.
  const tried =
    estimate &&
    (await runEstimate(job, estimate).catch((error) =>
      hasCode(job.duckdb.explain(error), 'invalid') ? undefined : Promise.reject(error),
    ));
  if (tried && (!tried.excess || behavior === 'do_nothing')) return tried.outcome;
  if (tried?.excess && behavior === 'strict') {
    throw invalid(
      `${estimate?.describeExcess(tried.excess)}, in the sample table ${estimate?.pinned.sample.name}; allow more, or add BEHAVIOR 'run_on_full_table' or 'do_nothing'`,
    );
  }
  const outcome = await select(job, exact.sql, exact.options, streamed);
  return behavior && outcome.pruning ? { ...outcome, pruning: { ...outcome.pruning, approximate: false } } : outcome;
}

export async function explainAnswer(job: Job, query: Query, options: QueryOptions, analyze: boolean): Promise<Outcome> {
  const { exact, estimate } = await waysOf(job, query, options);
  const run = estimate ?? exact;
  return explainSelect(job, run.sql, run.options, analyze);
}
