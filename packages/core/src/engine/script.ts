import { conflict, hasCode, invalid, messageOf } from '../common/errors.ts';
import { traced } from '../common/spans.ts';
import { validated } from '../common/validate.ts';
import { type Context, type Job, startJob } from '../context.ts';
import type { QueryStats, ResultStream } from '../formats/results/result.ts';
import type { Scheduler } from '../maintenance/scheduler.ts';
import { DONE, type Outcome } from '../query/outcome.ts';
import { splitSchema } from '../query/split.ts';
import { located } from '../sql/faults.ts';
import { checkParameters } from '../sql/parameters.ts';
import { parseScript } from '../sql/parse.ts';
import { onlyReads } from '../sql/statement.ts';
import { admit } from './admission.ts';
import type { SqlOptions } from './database.ts';
import { execute } from './execute.ts';

const NOTHING_READ = { partitionsTotal: 0, partitionsRead: 0, chunksetsTotal: 0, chunksetsRead: 0, workers: 1 };

function streamOf(job: Job, outcome: Outcome, startedMs: number, signal?: AbortSignal): ResultStream {
  const stats: QueryStats = {
    ...(outcome.pruning ?? NOTHING_READ),
    bytesFetched: job.op.stats.bytesFetched,
    elapsedMs: 0,
  };
  const stopClock = (): void => {
    stats.elapsedMs = Math.round((performance.now() - startedMs) * 100) / 100;
  };
  stopClock();
  let [reading, closed] = [false, false];
  return {
    columns: outcome.columns,
    stats,
    close() {
      closed = true;
      // The connection and its files must outlast a fetch in flight, which then ends the job itself.
      if (!reading) job.op.end();
    },
    async *[Symbol.asyncIterator]() {
      try {
        signal?.throwIfAborted();
        if (closed) throw invalid('the result has been closed, or read before');
        reading = true;
        for await (const batch of outcome.batches) {
          reading = false;
          if (!closed) yield batch;
          signal?.throwIfAborted();
          if (closed) throw invalid('the result was closed before its end');
          reading = true;
        }
        stopClock();
      } catch (error) {
        throw job.duckdb.explain(error);
      } finally {
        [reading, closed] = [false, true];
        job.op.end();
      }
    },
  };
}

async function runStatements(
  context: Context,
  scheduler: Scheduler,
  sql: string,
  options: SqlOptions,
  streamed: boolean,
  ended: () => void,
): Promise<ResultStream> {
  const startedMs = performance.now();
  const statements = context.scripts.get(sql) ?? parseScript(sql);
  if (statements.every(onlyReads)) context.scripts.set(sql, statements);
  const { params = [], database, version, columnsOnly, margins, cache } = options;
  const split = options.split === undefined ? undefined : validated(splitSchema, options.split, 'split');
  if ((columnsOnly || split) && statements.some(({ kind }) => kind !== 'select'))
    throw invalid('columnsOnly and split are for a SELECT');
  if (options.readOnly && !statements.every(onlyReads)) throw invalid('only statements that read are allowed here');
  checkParameters(
    statements.map(({ text }) => text),
    params,
  );
  const { signal, leave } = admit(context, options.signal);
  let [job, outcome, done] = [startJob(context, signal), DONE, 0];
  try {
    for (const statement of statements) {
      signal.throwIfAborted();
      if (done > 0) {
        job.op.end();
        job = startJob(context, signal);
      }
      outcome = await execute(
        job,
        scheduler,
        statement,
        { params, database, version, columnsOnly, split, margins, cache },
        streamed && statement === statements.at(-1),
      );
      done++;
    }
  } catch (error) {
    job.op.end();
    leave();
    // `busy` tells the caller to send the script again, which would repeat its earlier writes.
    if (hasCode(error, 'busy') && !statements.slice(0, done).every(onlyReads))
      throw conflict(`the script stopped at statement ${done + 1}; those before it were done: ${messageOf(error)}`);
    throw located(context.duckdb.explain(error), sql, done);
  }
  if (!statements.slice(-1).every(onlyReads)) {
    // The change is committed, so no deadline may turn its answer into a refusal.
    job.op.end();
    leave();
    ended();
    return streamOf(job, outcome, startedMs);
  }
  job.op.onEnd(leave);
  job.op.onEnd(ended);
  const stream = streamOf(job, outcome, startedMs, signal);
  // A reader that has stalled must not hold the query's place and files for ever.
  if (signal.aborted) stream.close();
  signal.addEventListener('abort', stream.close);
  // Node keeps a signal until a full garbage collection, and its listener would keep the result with it.
  job.op.onEnd(() => signal.removeEventListener('abort', stream.close));
  return stream;
}

/** Runs each statement once all have parsed, and returns the last one's result. `ended` is called when that is over. */
export function runScript(
  context: Context,
  scheduler: Scheduler,
  sql: string,
  options: SqlOptions,
  streamed: boolean,
  ended: () => void,
): Promise<ResultStream> {
  const stop = context.observer.time('query_seconds');
  const end = (): void => {
    stop();
    ended();
  };
  return traced('query', {}, () => runStatements(context, scheduler, sql, options, streamed, end)).catch((error) => {
    stop();
    throw error;
  });
}
