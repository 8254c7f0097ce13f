import { type DuckDBDataChunk, type DuckDBResult, ResultReturnType } from '@duckdb/node-api';
import type { Job } from '../context.ts';
import { counted, tooLarge, unavailable } from '../errors.ts';
import { explain } from '../query/explain.ts';
import { planQuery, type QueryOptions } from '../query/plan.ts';
import { overEmptyTables } from '../query/relations-sql.ts';
import { pruningStats, runPlan } from '../query/run.ts';
import type { Session } from '../query/session.ts';
import { chunkBytes } from '../result/chunk-bytes.ts';
import { duckdbBatch, typeName } from '../result/duckdb-batch.ts';
import type { ResultBatch, ResultColumn } from '../result/result.ts';
import { type Outcome, table } from './outcome.ts';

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

/** Unless `streamed`, the whole result is read before any of it is returned. */
export async function select(job: Job, query: string, options: QueryOptions, streamed: boolean): Promise<Outcome> {
  const plan = await planQuery(job, query, options);
  const { session } = plan;
  const { resultBytes } = job.settings;
  if (options.columnsOnly) {
    session.reusable = false;
    const empty = await session.run(overEmptyTables(plan.select, plan.relations), true);
    return { columns: columnsOf(empty), batches: [] };
  }
  return runPlan(plan, async (sql) => {
    const { reusable } = session;
    // A stream, since DuckDB's memory limit does not cover a result that it holds whole.
    const result = await session.run(sql, !options.isSmall);
    const types = result.columnTypes();
    // Until the end is read, the connection holds an open query.
    session.reusable = false;
    const held: DuckDBDataChunk[] = [];
    let [next, bytes] = [await nextChunk(session, result, sql), 0];
    for (; next && !streamed; next = await nextChunk(session, result, sql)) {
      bytes += chunkBytes(next, types);
      if (bytes > resultBytes)
        throw tooLarge(`the result is larger than ${resultBytes} bytes, the setting resultBytes; stream it`);
      held.push(next);
    }
    async function* batches(): AsyncIterable<ResultBatch> {
      for (const chunk of held) yield duckdbBatch(chunk, types);
      for (; next; next = await nextChunk(session, result, sql)) yield duckdbBatch(next, types);
      session.reusable = reusable && !options.signal?.aborted && !session.inTransaction;
    }
    return { columns: columnsOf(result), batches: batches(), pruning: pruningStats(plan) };
  });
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
      `result: ${counted(Number(rows), 'row')} in ${(performance.now() - startedMs).toFixed(1)} ms, ${job.lease.bytesFetched} bytes fetched by ${counted(session.workers, 'worker')}`,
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
