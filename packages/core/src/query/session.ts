import type { DuckDBConnection, DuckDBResult } from '@duckdb/node-api';
import pLimit from 'p-limit';
import type { DuckDB } from '../duckdb/duckdb.ts';
import type { QueryStats } from '../formats/results/result.ts';
import { type Parameter, runWith } from '../sql/parameters.ts';
import type { Operation } from '../storage/operation.ts';

/** A running query holds a thread of Node's pool. One is kept free, or long queries would stall every write. */
const threads = pLimit(Math.max(1, (Number(process.env.UV_THREADPOOL_SIZE) || 4) - 1));

/** One query's connection to DuckDB, which lasts as long as its operation. */
export class Session {
  readonly startedMs = performance.now();
  readonly stats: Pick<QueryStats, 'workers' | 'reused'> = { workers: 1 };
  /** False once the connection may hold something that the next query must not see. */
  reusable = true;
  inTransaction = false;

  private constructor(
    readonly duckdb: DuckDB,
    readonly op: Operation,
    private readonly connection: DuckDBConnection,
    public parameters: readonly Parameter[],
  ) {}

  static async start(duckdb: DuckDB, op: Operation, parameters: readonly Parameter[]): Promise<Session> {
    const { signal } = op;
    const session = new Session(duckdb, op, await duckdb.connect(), parameters);
    let timer: NodeJS.Timeout | undefined;
    const interrupt = (): void => {
      session.reusable = false;
      session.connection.interrupt();
      // DuckDB forgets an interrupt that comes just before a statement starts.
      timer = setTimeout(interrupt, 20);
    };
    signal?.addEventListener('abort', interrupt);
    op.onEnd(() => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', interrupt);
      duckdb.release(session.connection, session.reusable);
    });
    return session;
  }

  async run(sql: string, stream = false, parameters = this.parameters): Promise<DuckDBResult> {
    this.op.signal?.throwIfAborted();
    try {
      return await this.inTurn(() => runWith(this.connection, sql, parameters, stream));
    } catch (error) {
      this.op.signal?.throwIfAborted();
      throw error;
    }
  }

  /** The names and types of a query's columns. */
  async shapeOf(sql: string): Promise<{ names: string[]; types: string[] }> {
    // As a subquery, it would give a repeated name a suffix.
    const rows = await (await this.run(`DESCRIBE ${sql}`)).getRows();
    return { names: rows.map(([name]) => String(name)), types: rows.map(([, type]) => String(type)) };
  }

  /** Waits for a thread, but not past an abort. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    const { signal } = this.op;
    if (threads.activeCount < threads.concurrency && !signal?.aborted) return threads(work);
    return new Promise((resolve, reject) => {
      const leave = (): void => reject(signal?.reason);
      signal?.addEventListener('abort', leave);
      threads(() => {
        signal?.removeEventListener('abort', leave);
        signal?.throwIfAborted();
        return work();
      }).then(resolve, reject);
    });
  }

  /** Works out part of the query ahead of it. One transaction gives both the same `now()`. */
  async evaluate(sql: string): Promise<DuckDBResult> {
    if (!this.inTransaction && /now|current_|today|localtime|transaction_timestamp|\bage\b|\bago\b/i.test(sql)) {
      [this.inTransaction, this.reusable] = [true, false];
      await this.connection.run('BEGIN');
    }
    try {
      return await this.run(sql);
    } catch (error) {
      await this.recover();
      throw error;
    }
  }

  /** Has DuckDB keep the footers that this query parses. They count against its memory limit, and leave first. */
  async keepFooters(): Promise<void> {
    this.reusable = false;
    await this.connection.run('SET SESSION parquet_metadata_cache = true');
  }

  /** Ends the transaction that a failed statement has aborted. */
  async recover(): Promise<undefined> {
    if (this.inTransaction) await this.connection.run('ROLLBACK');
    this.inTransaction = false;
  }
}
