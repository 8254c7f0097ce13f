import { type DuckDBDataChunk, DuckDBMaterializedResult, type DuckDBResult, ResultReturnType } from '@duckdb/node-api';
import { counted, tooLarge, unavailable } from '../../common/errors.ts';
import type { Job } from '../../context.ts';
import { weigh } from '../../duckdb/ballast.ts';
import { chunkBytes } from '../../formats/results/chunk-bytes.ts';
import { duckdbBatch, typeName } from '../../formats/results/duckdb-batch.ts';
import type { ResultBatch, ResultColumn } from '../../formats/results/result.ts';
import { fingerprintOf, isRepeat } from '../cache/fingerprint.ts';
import { KEPT_RESULT_BYTES, keepResult, recallResult } from '../cache/results.ts';
import { type Outcome, table } from '../outcome.ts';
import type { Plan } from '../plan.ts';
import { planQuery, type QueryOptions } from '../prepare.ts';
import { overEmptyTables } from '../relations-sql.ts';
import type { Session } from '../session.ts';
import { explain } from './explain.ts';
import { givesLittle } from './result-size.ts';
import { pruningStats, runPlan } from './run.ts';

async function nextChunk(session: Session, result: DuckDBResult, sql: string): Promise<DuckDBDataChunk | undefined> {
  const chunk = await session.inTurn(() => result.fetchChunk());
  if (chunk?.rowCount) return chunk;
  if (result.returnType !== ResultReturnType.INVALID) return undefined;
  // A stream that fails just ends, and the binding has no way to ask why. Running it again, keeping no rows, tells.
  await session.recover();
  await session.run(`SELECT max(hash(q)) FROM (${sql}) q`);
  throw unavailable('the query failed while its result was being read');
}

const columnsOf = (result: DuckDBResult): ResultColumn[] =>
  result.columnTypes().map((type, index) => ({ name: result.columnName(index), type: typeName(type) }));

/** Unless `streamed`, the whole result is read before any of it is returned. With a `key`, a small one is kept. */
async function outcomeOf(plan: Plan, sql: string, isSmall: boolean, streamed: boolean, key?: string): Promise<Outcome> {
  const { session } = plan;
  const { reusable, job } = session;
  const { resultBytes } = job.settings;
  const result = await session.run(sql, !isSmall);
  const [types, columns] = [result.columnTypes(), columnsOf(result)];
  weigh(result, types.length);
  // Until the end is read, the connection holds an open query.
  session.reusable = false;
  const held: ResultBatch[] = [];
  let taken = 0;
  const fetch = async (): Promise<DuckDBDataChunk | undefined> =>
    result instanceof DuckDBMaterializedResult
      ? taken < result.chunkCount
        ? result.getChunk(taken++)
        : undefined
      : nextChunk(session, result, sql);
  let [next, bytes] = [await fetch(), 0];
  for (; next && (!streamed || (key && bytes <= KEPT_RESULT_BYTES)); next = await fetch()) {
    bytes += chunkBytes(next, types);
    if (bytes > resultBytes && !streamed)
      throw tooLarge(`the result is larger than ${resultBytes} bytes, the setting resultBytes; stream it`);
    held.push(duckdbBatch(next, types));
  }
  const pruning = pruningStats(plan);
  if (key && !next && bytes <= Math.min(resultBytes, KEPT_RESULT_BYTES))
    keepResult(plan, key, { columns, batches: held, pruning }, bytes);
  async function* batches(): AsyncIterable<ResultBatch> {
    yield* held;
    for (; next; next = await fetch()) {
      chunkBytes(next, types);
      yield duckdbBatch(next, types);
    }
    session.reusable = reusable && !session.signal?.aborted && !session.inTransaction;
  }
  return { columns, batches: batches(), pruning };
}

export async function select(job: Job, query: string, options: QueryOptions, streamed: boolean): Promise<Outcome> {
  const question = fingerprintOf(query, options);
  const kept = question && (await recallResult(job, question));
  if (kept) return kept;
  const plan = await planQuery(job, query, options);
  if (options.columnsOnly) {
    plan.session.reusable = false;
    const empty = await plan.session.run(overEmptyTables(plan.select, plan.relations), true);
    return { columns: columnsOf(empty), batches: [] };
  }
  const key = question && isRepeat(plan, question) ? question : undefined;
  return runPlan(
    plan,
    (sql, _, inputRows = Infinity) =>
      outcomeOf(plan, sql, options.isSmall || givesLittle(plan.select, inputRows), streamed, key),
    key,
  );
}

export async function explainSelect(
  job: Job,
  query: string,
  options: QueryOptions,
  analyze: boolean,
): Promise<Outcome> {
  const startedMs = performance.now();
  const plan = await planQuery(job, query, options);
  const { session, relations } = plan;
  const lines = await explain(plan);
  if (analyze) {
    const rows = await runPlan(plan, async (sql) => {
      const [[count] = []] = await (await session.run(`SELECT count(*), max(hash(q)) FROM (${sql}) q`)).getRows();
      return count;
    });
    lines.push(
      `result: ${counted(Number(rows), 'row')} in ${(performance.now() - startedMs).toFixed(1)} ms, ${job.op.stats.bytesFetched} bytes fetched by ${counted(session.workers, 'worker')}`,
    );
  } else {
    // So that a query which could not run has no plan either.
    await session.run(`FROM (${overEmptyTables(plan.select, relations)}) LIMIT 0`);
  }
  return {
    ...table(
      { plan: 'string' },
      lines.map((line) => [line]),
    ),
    pruning: pruningStats(plan),
  };
}
