// A SELECT that ends WITH ERROR, or that asks a sample table for its errors. Its binding is rewritten into an estimate,
// a query of its own over a sample. If the estimate will not do, the same binding goes on to an exact run.
import { LRUCache } from 'lru-cache';
import { hasCode, invalid, present } from '../../common/errors.ts';
import { MB } from '../../common/limits.ts';
import type { ResultBatch, Value } from '../../formats/results/result.ts';
import { soleReader } from '../../query/aggregates/grouping.ts';
import { portableOf } from '../../query/aggregates/portable.ts';
import { type Answering, pinning, type QueryOptions } from '../../query/options.ts';
import type { Outcome } from '../../query/outcome.ts';
import type { Plan } from '../../query/plan.ts';
import type { BoundQuery } from '../../query/planner.ts';
import type { Queries } from '../../query/queries.ts';
import { attached } from '../../schema/attachment.ts';
import { DEFAULT_TOLERANCE } from '../../sql/clauses.ts';
import { unlessUnwritable } from '../../sql/render.ts';
import type { Query, Tolerance } from '../../sql/statement.ts';
import type { Operation } from '../../storage/operation.ts';
import { errorCalls, mayCallErrorFunction, withoutErrors } from './error-functions.ts';
import { type Estimate, planEstimate } from './estimate.ts';
import type { SampleReader } from './sample-rows.ts';
import { SampleScan, scanOf } from './scans.ts';

/** The estimate without its added columns, and the first excess that this reports. */
async function readEstimate(
  { columns, batches: found, pruning }: Outcome,
  options: QueryOptions,
): Promise<{ outcome: Outcome; excess?: string; isEmpty: boolean }> {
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

/** The query over base tables in the place of sample tables, with every margin zero. */
async function exactly(query: BoundQuery): Promise<BoundQuery> {
  const { session, select } = query;
  const exact =
    errorCalls(select.root).length > 0 ? await query.rebind(await withoutErrors(session.duckdb, select)) : query;
  return { ...exact, relations: exact.relations.map((relation) => ({ ...relation, replacement: undefined })) };
}

/** Answers queries that allow an error. */
export class Approximations {
  private readonly estimates = new LRUCache<string, Estimate | false>({
    maxSize: MB,
    sizeCalculation: (found, key) => key.length + (found ? found.sql.length : 0),
  });

  constructor(
    private readonly queries: Queries,
    private readonly reader: SampleReader,
  ) {}

  async answer(op: Operation, asked: Query, options: QueryOptions, how: Answering): Promise<Outcome> {
    const { query: text, tolerance: given } = asked;
    const { queries } = this;
    if (!given && !options.margins && !mayCallErrorFunction(text.sql)) return queries.respond(op, text, options, how);
    const query = await queries.bind(op, text, options);
    const [call] = given ? [] : errorCalls(query.select.root);
    const namesSample = query.relations.some(scanOf);
    if (call && !namesSample)
      throw invalid(`${call.function_name} needs a sample table, or a query that ends WITH ERROR`);
    const tolerance = given ?? { ...DEFAULT_TOLERANCE, behavior: 'do_nothing' };
    const estimate =
      given || call || (options.margins && namesSample) ? await this.estimateOf(query, tolerance) : undefined;
    if (call && !estimate)
      throw invalid(
        `${call.function_name} needs a SELECT of the sample table alone, with no aggregates but count, sum and avg`,
      );
    if (!given && !estimate) return queries.respond(op, text, options, how, query);
    if (estimate && how.explain)
      return queries.explain(await this.planOf(query, estimate, options), how.explain === 'analyze');
    const estimated = estimate && !options.columnsOnly && (await this.tryEstimate(query, estimate, tolerance, options));
    if (estimated) return estimated;
    const exact = await queries.plan(op, await exactly(query), options);
    if (how.explain) return queries.explain(exact, how.explain === 'analyze');
    const outcome = await queries.answer(exact, options, how.streamed);
    return outcome.pruning ? { ...outcome, pruning: { ...outcome.pruning, approximate: false } } : outcome;
  }

  private async estimateOf(query: BoundQuery, tolerance: Tolerance): Promise<Estimate | undefined> {
    const { select, relations } = query;
    const [relation, other] = relations;
    if (!relation || other || soleReader(select, relation) !== select.root) return undefined;
    const portable = await portableOf(query, relation);
    const { state } = relation.snapshot;
    const samples = [scanOf(relation)?.sample, ...attached(state, 'sample')].map((sample) => sample?.id);
    const key = JSON.stringify([select.sql, tolerance, state.revision, samples]);
    const known =
      this.estimates.get(key) ??
      (await planEstimate(query, relation, portable, tolerance).catch(unlessUnwritable)) ??
      false;
    // The rewritten query has the current time written into it.
    if (!select.expressions.some((part) => portable.clockType(part))) this.estimates.set(key, known);
    return known || undefined;
  }

  private planOf({ session, relations }: BoundQuery, { sql, sample }: Estimate, options: QueryOptions): Promise<Plan> {
    const { label, dataset, log, snapshot } = present(relations[0]);
    const pinned = pinning({ label, dataset, log, snapshot, replacement: new SampleScan(this.reader, sample, false) });
    return this.queries.plan(session.op, sql, { ...options, params: session.parameters, pinned, hasInstants: true });
  }

  /** Undefined if the query must be run exactly. */
  private async tryEstimate(
    query: BoundQuery,
    estimate: Estimate,
    { behavior }: Tolerance,
    options: QueryOptions,
  ): Promise<Outcome | undefined> {
    const run = async () =>
      readEstimate(await this.queries.answer(await this.planOf(query, estimate, options), { isSmall: true }), options);
    // The estimator takes finite numbers only. The exact run has either the answer, or the error in the user's own terms.
    const tried = await run().catch((error) =>
      hasCode(query.session.duckdb.explain(error), 'invalid') ? undefined : Promise.reject(error),
    );
    if (!tried || behavior === 'do_nothing') return tried?.outcome;
    // Rare rows may all be outside the sample.
    if (!tried.excess) return tried.isEmpty && estimate.mayMissRows ? undefined : tried.outcome;
    if (behavior === 'run_on_full_table') return undefined;
    throw invalid(
      `${estimate.describeExcess(tried.excess)}, in the sample table ${estimate.sample.name}; allow more, or add BEHAVIOR 'run_on_full_table' or 'do_nothing'`,
    );
  }
}
