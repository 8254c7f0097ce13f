import type { Observer } from '../common/observer.ts';
import type { Runtime } from '../common/runtime.ts';
import type { Settings } from '../common/settings.ts';
import type { Context, Host } from '../context.ts';
import { DuckDB } from '../duckdb/duckdb.ts';
import { createMemos } from '../memos.ts';
import type { ColumnStore } from '../storage/column-store.ts';
import { DiskCache } from '../storage/disk-cache.ts';
import { lakes } from '../storage/lake.ts';
import { observed } from '../storage/observed.ts';
import { retrying } from '../storage/retrying.ts';
import { WorkFolder } from '../storage/work-folder.ts';
import { deadLetterMarksFold } from '../streams/dead-letter-store.ts';
import { Catalog } from '../table/catalog/catalog.ts';
import { Log } from '../table/log/log.ts';
import { Tables } from '../table/tables.ts';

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
    deadLetterMarks: new Log(store, runtime, 'dead-letters', deadLetterMarksFold),
    tables: new Tables({ settings, runtime, observer }, store.chunks, duckdb, cache),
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
