// Runs the statements of a script in turn, each as an operation of its own. The last one's lasts until its result is read.

import type { Environment } from '../common/environment.ts';
import { conflict, hasCode, invalid, messageOf } from '../common/errors.ts';
import { traced } from '../common/spans.ts';
import { validated } from '../common/validate.ts';
import type { DuckDB } from '../duckdb/duckdb.ts';
import type { QueryStats, ResultStream } from '../formats/results/result.ts';
import { ParseCache } from '../query/cache/text-cache.ts';
import { splitSchema } from '../query/options.ts';
import { DONE, type Outcome } from '../query/outcome.ts';
import { located } from '../sql/faults.ts';
import { checkParameters } from '../sql/parameters.ts';
import { onlyReads } from '../sql/statement.ts';
import type { Operation } from '../storage/operation.ts';
import type { Tables } from '../table/tables.ts';
import { admit } from './admission.ts';
import type { SqlOptions } from './database.ts';
import { PARSED, type ParsedOptions, parseScript, type Statement } from './grammar.ts';
import type { Statements } from './statements.ts';

const NOTHING_READ = { partitionsTotal: 0, partitionsRead: 0, chunksetsTotal: 0, chunksetsRead: 0, workers: 1 };

function streamOf(
  duckdb: DuckDB,
  op: Operation,
  outcome: Outcome,
  startedMs: number,
  signal?: AbortSignal,
): ResultStream {
  const { bytesFetched } = op.stats;
  const stats: QueryStats = { ...(outcome.pruning ?? NOTHING_READ), bytesFetched, elapsedMs: 0 };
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
      // The connection and its files must outlast a fetch in flight, which then ends the operation itself.
      if (!reading) op.end();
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
        throw duckdb.explain(error);
      } finally {
        [reading, closed] = [false, true];
        op.end();
      }
    },
  };
}

export class Scripts {
  /** The scripts in progress. */
  readonly running = new Set<AbortController>();
  /** Scripts that only read, by their text. */
  private readonly parsed = new ParseCache<readonly Statement[]>();

  constructor(
    private readonly env: Environment,
    private readonly tables: Tables,
    private readonly statements: Statements,
  ) {}

  /** Runs each statement once all have parsed, and returns the last one's result. `ended` is called when that is over. */
  run(sql: string, options: SqlOptions, streamed: boolean, ended: () => void): Promise<ResultStream> {
    const stop = this.env.observer.time('query_seconds');
    const end = (): void => {
      stop();
      ended();
    };
    return traced('query', {}, () => this.runAll(sql, options, streamed, end)).catch((error) => {
      stop();
      throw error;
    });
  }

  private async runAll(sql: string, options: SqlOptions, streamed: boolean, ended: () => void): Promise<ResultStream> {
    const startedMs = performance.now();
    const statements = (options as ParsedOptions)[PARSED] ?? this.parsed.get(sql) ?? parseScript(sql);
    if (statements.every(onlyReads)) this.parsed.offer(sql, statements);
    const { params = [], database, version, columnsOnly, margins, cache } = options;
    const split = options.split === undefined ? undefined : validated(splitSchema, options.split, 'split');
    if ((columnsOnly || split) && statements.some(({ kind }) => kind !== 'select'))
      throw invalid('columnsOnly and split are for a SELECT');
    if (options.readOnly && !statements.every(onlyReads))
      throw invalid('only statements that read are allowed here', 'read_only');
    const texts = statements.map(({ text }) => text);
    checkParameters(texts, params);
    const queryOptions = { params, database, version, columnsOnly, split, margins, cache };
    const { signal, leave } = admit(this.env.settings, this.running, options.signal);
    let [op, outcome, done] = [this.tables.operation(signal), DONE, 0];
    try {
      for (const statement of statements) {
        signal.throwIfAborted();
        if (done > 0) {
          op.end();
          op = this.tables.operation(signal);
        }
        const isLast = statement === statements.at(-1);
        outcome = await this.statements.execute(op, statement, queryOptions, streamed && isLast);
        done++;
      }
    } catch (error) {
      op.end();
      leave();
      // `busy` tells the caller to send the script again, which would repeat its earlier writes.
      if (hasCode(error, 'busy') && !statements.slice(0, done).every(onlyReads))
        throw conflict(`the script stopped at statement ${done + 1}; those before it were done: ${messageOf(error)}`);
      throw located(this.tables.duckdb.explain(error), sql, done);
    }
    if (!statements.slice(-1).every(onlyReads)) {
      // The change is committed, so no deadline may turn its answer into a refusal.
      op.end();
      leave();
      ended();
      return streamOf(this.tables.duckdb, op, outcome, startedMs);
    }
    op.onEnd(leave);
    op.onEnd(ended);
    const stream = streamOf(this.tables.duckdb, op, outcome, startedMs, signal);
    // A reader that has stalled must not hold the query's place and files for ever.
    if (signal.aborted) stream.close();
    signal.addEventListener('abort', stream.close);
    // Node keeps a signal until a full garbage collection, and its listener would keep the result with it.
    op.onEnd(() => signal.removeEventListener('abort', stream.close));
    return stream;
  }
}
