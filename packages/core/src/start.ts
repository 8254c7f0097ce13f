import { DiskCache } from './chunks/cache.ts';
import { WorkFolder } from './chunks/work-folder.ts';
import type { Context, Host } from './context.ts';
import { DuckDB } from './duckdb/duckdb.ts';
import { Catalog } from './log/catalog.ts';
import { Log } from './log/log.ts';
import { createMemos } from './memos.ts';
import type { Observer } from './observe/observer.ts';
import type { Runtime } from './runtime.ts';
import type { Settings } from './settings.ts';
import { letterMarksFold } from './sources/letter-store.ts';
import type { ColumnStore } from './store/column-store.ts';
import { lakes } from './store/lake.ts';
import { observed } from './store/observed.ts';
import { retrying } from './store/retrying.ts';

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
