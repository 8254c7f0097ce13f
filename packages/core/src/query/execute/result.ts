// Reads DuckDB's result into batches, whole or as a stream.

import { type DuckDBDataChunk, DuckDBMaterializedResult, type DuckDBResult, ResultReturnType } from '@duckdb/node-api';
import { tooLarge, unavailable } from '../../common/errors.ts';
import { weigh } from '../../duckdb/ballast.ts';
import { chunkBytes } from '../../formats/results/chunk-bytes.ts';
import { duckdbBatch, typeName } from '../../formats/results/duckdb-batch.ts';
import type { ResultBatch, ResultColumn } from '../../formats/results/result.ts';
import { type Answer, KEPT_RESULT_BYTES } from '../cache/results.ts';
import type { Outcome } from '../outcome.ts';
import type { Plan } from '../plan.ts';
import { overEmptyTables } from '../relations-sql.ts';
import type { Session } from '../session.ts';
import type { Runnable } from './executor.ts';
import { pruningStats } from './report-scans.ts';
import { givesLittle } from './result-size.ts';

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

export interface Reading {
  /** Otherwise the whole result is read before any of it is returned. */
  readonly streamed: boolean;
  readonly isSmall?: boolean;
  /** The most that may be held whole. */
  readonly resultBytes: number;
  /** Is given a result that is small enough to keep. */
  readonly keep?: (answer: Answer, bytes: number) => void;
}

/** The query's columns. It reads no data. */
export async function columnsOnly(plan: Plan): Promise<Outcome> {
  plan.session.reusable = false;
  return { columns: columnsOf(await plan.session.run(overEmptyTables(plan), true)), batches: [] };
}

export async function readOutcome(
  { plan, sql, inputRows = Infinity }: Runnable,
  { streamed, isSmall, resultBytes, keep }: Reading,
): Promise<Outcome> {
  const { session } = plan;
  const { reusable } = session;
  const result = await session.run(sql, !isSmall && !givesLittle(plan.select, inputRows));
  const [types, columns] = [result.columnTypes(), columnsOf(result)];
  weigh(result, types.length);
  // Until the end is read, the connection holds an open query.
  session.reusable = false;
  const held: ResultBatch[] = [];
  let taken = 0;
  const fetch = async (): Promise<DuckDBDataChunk | undefined> => {
    if (!(result instanceof DuckDBMaterializedResult)) return nextChunk(session, result, sql);
    return taken < result.chunkCount ? result.getChunk(taken++) : undefined;
  };
  let [next, bytes] = [await fetch(), 0];
  for (; next && (!streamed || (keep && bytes <= KEPT_RESULT_BYTES)); next = await fetch()) {
    bytes += chunkBytes(next, types);
    if (bytes > resultBytes && !streamed)
      throw tooLarge(`the result is larger than ${resultBytes} bytes, the setting resultBytes; stream it`);
    held.push(duckdbBatch(next, types));
  }
  const pruning = pruningStats(plan);
  if (keep && !next && bytes <= Math.min(resultBytes, KEPT_RESULT_BYTES))
    keep({ columns, batches: held, pruning }, bytes);
  async function* batches(): AsyncIterable<ResultBatch> {
    yield* held;
    for (; next; next = await fetch()) {
      // Measuring it refuses a value that is too large to decode.
      chunkBytes(next, types);
      yield duckdbBatch(next, types);
    }
    session.reusable = reusable && !session.op.signal?.aborted && !session.inTransaction;
  }
  return { columns, batches: batches(), pruning };
}
