import { DiskCache, Lease } from './chunks/cache.ts';
import { WorkFolder } from './chunks/work-folder.ts';
import { DuckDB } from './duckdb/duckdb.ts';
import type { WorkerPool } from './fan-out/task.ts';
import { Catalog } from './log/catalog.ts';
import { Log } from './log/log.ts';
import type { WakeUp } from './maintenance/wake-ups.ts';
import { createMemos, type Memos } from './memos.ts';
import type { Observer } from './observe/observer.ts';
import type { Runtime } from './runtime.ts';
import type { Settings } from './settings.ts';
import { type LetterMarks, letterMarksFold } from './sources/letter-store.ts';
import type { ColumnStore } from './store/column-store.ts';
import { type Lake, lakes } from './store/lake.ts';
import { observed } from './store/observed.ts';
import { retrying } from './store/retrying.ts';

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

export async function startContext(
  backEnd: ColumnStore,
  settings: Settings,
  runtime: Runtime,
  host: Host,
  observer: Observer,
): Promise<Context> {
  const store = retrying(observed(backEnd, observer), runtime);
  const folder = new WorkFolder(settings.tempDir);
  const cache = new DiskCache(folder, settings.cacheBytes);
  const duckdb = await DuckDB.start(folder.path, settings);
  return {
    store,
    lake: lakes.get(backEnd),
    runtime,
    settings,
    observer,
    catalog: new Catalog(store, runtime, Object.keys(settings.sources)),
    letterMarks: new Log(store, runtime, 'dead-letters', letterMarksFold),
    folder,
    cache,
    duckdb,
    queries: new Set(),
    ...host,
    ...createMemos(),
  };
}

export async function stopContext({ duckdb, folder, store }: Context): Promise<void> {
  duckdb.close();
  folder.remove();
  await store.close?.();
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
