import type { DiskCache } from './chunks/cache.ts';
import { Lease } from './chunks/lease.ts';
import type { WorkFolder } from './chunks/work-folder.ts';
import type { DuckDB } from './duckdb/duckdb.ts';
import type { WorkerPool } from './fan-out/task.ts';
import type { Catalog } from './log/catalog.ts';
import type { Log } from './log/log.ts';
import type { WakeUp } from './maintenance/wake-ups.ts';
import type { Memos } from './memos.ts';
import type { Observer } from './observe/observer.ts';
import type { Runtime } from './runtime.ts';
import type { Settings } from './settings.ts';
import type { LetterMarks } from './sources/letter-store.ts';
import type { ColumnStore } from './store/column-store.ts';
import type { Lake } from './store/lake.ts';

/** What differs where the engine runs as functions, which have no background. */
export interface Host {
  /** Without a pool, every query runs where it is. */
  readonly workers?: WorkerPool;
  /** Has maintenance run elsewhere. Without it, timers in this process do. */
  readonly alarm?: (wakeUp: WakeUp) => Promise<void>;
}

/** What every stage of the engine works with. */
export interface Context extends Memos, Host {
  readonly store: ColumnStore;
  readonly lake?: Lake;
  readonly runtime: Runtime;
  readonly settings: Settings;
  readonly observer: Observer;
  readonly catalog: Catalog;
  readonly letterMarks: Log<LetterMarks, LetterMarks>;
  readonly folder: WorkFolder;
  readonly cache: DiskCache;
  readonly duckdb: DuckDB;
  /** The scripts in progress. */
  readonly queries: Set<AbortController>;
}

/** The context of one operation. */
export interface Job extends Context {
  readonly lease: Lease;
}

export const startJob = (context: Context): Job => ({ ...context, lease: new Lease(context.folder) });

export async function withJob<T>(context: Context, work: (job: Job) => Promise<T>): Promise<T> {
  const job = startJob(context);
  try {
    return await work(job);
  } finally {
    job.lease.release();
  }
}
