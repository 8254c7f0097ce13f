import type { LRUCache } from 'lru-cache';
import type { Environment } from './common/environment.ts';
import type { Observer } from './common/observer.ts';
import type { Runtime } from './common/runtime.ts';
import type { Settings } from './common/settings.ts';
import type { DuckDB } from './duckdb/duckdb.ts';
import type { Approximations } from './features/samples/approximate.ts';
import type { WakeUp } from './maintenance/wake-ups.ts';
import type { WorkerPool } from './query/distributed/task.ts';
import type { Queries } from './query/queries.ts';
import type { parseScript } from './sql/parse.ts';
import type { ColumnStore } from './storage/column-store.ts';
import type { DiskCache } from './storage/disk-cache.ts';
import type { Lake } from './storage/lake.ts';
import { Operation } from './storage/operation.ts';
import type { WorkFolder } from './storage/work-folder.ts';
import type { DeadLetterMarks } from './streams/dead-letter-store.ts';
import type { Catalog } from './table/catalog/catalog.ts';
import type { Log } from './table/log/log.ts';
import type { Tables } from './table/tables.ts';

/** What differs where the engine runs as functions, which have no background. */
export interface Host {
  /** Without a pool, every query runs where it is. */
  readonly workers?: WorkerPool;
  /** Has maintenance run elsewhere. Without it, timers in this process do. */
  readonly alarm?: (wakeUp: WakeUp) => Promise<void>;
}

/** What every stage of the engine works with. */
export interface Context extends Host {
  readonly store: ColumnStore;
  readonly lake?: Lake;
  readonly runtime: Runtime;
  readonly settings: Settings;
  readonly observer: Observer;
  readonly catalog: Catalog;
  readonly tables: Tables;
  readonly env: Environment;
  readonly queries: Queries;
  readonly approximations: Approximations;
  readonly deadLetterMarks: Log<DeadLetterMarks, DeadLetterMarks>;
  readonly folder: WorkFolder;
  readonly cache: DiskCache;
  readonly duckdb: DuckDB;
  readonly scripts: LRUCache<string, ReturnType<typeof parseScript>>;
  /** The scripts in progress. */
  readonly running: Set<AbortController>;
}

/** The context of one operation. */
export interface Job extends Context {
  readonly op: Operation;
}

export const startJob = (context: Context, signal?: AbortSignal): Job => ({
  ...context,
  op: new Operation(context.folder, signal),
});

export async function withJob<T>(context: Context, work: (job: Job) => Promise<T>, signal?: AbortSignal): Promise<T> {
  const job = startJob(context, signal);
  try {
    return await work(job);
  } finally {
    job.op.end();
  }
}
