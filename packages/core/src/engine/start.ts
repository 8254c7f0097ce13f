import { LRUCache } from 'lru-cache';
import { MB } from '../common/limits.ts';
import type { Observer } from '../common/observer.ts';
import type { Runtime } from '../common/runtime.ts';
import type { Settings } from '../common/settings.ts';
import type { Context, Host } from '../context.ts';
import { DuckDB } from '../duckdb/duckdb.ts';
import { ProjectionScans } from '../features/projections/match.ts';
import { Approximations } from '../features/samples/approximate.ts';
import { SampleReader } from '../features/samples/sample-rows.ts';
import { SampleScans } from '../features/samples/scans.ts';
import { Queries } from '../query/queries.ts';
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
  const env = { settings, runtime, observer };
  const catalog = new Catalog(store, runtime, Object.keys(settings.sources));
  const tables = new Tables(env, store.chunks, duckdb, cache);
  const queries = new Queries(env, catalog, tables, host.workers);
  const samples = new SampleReader(tables);
  queries.add(new SampleScans(catalog, samples));
  queries.add(new ProjectionScans(settings, tables, queries.hasWorkers));
  return {
    store,
    env,
    queries,
    approximations: new Approximations(queries, samples),
    lake: lakes.get(backEnd),
    runtime,
    settings,
    observer,
    catalog,
    deadLetterMarks: new Log(store, runtime, 'dead-letters', deadLetterMarksFold),
    tables,
    folder,
    cache,
    duckdb,
    running: new Set(),
    ...host,
    scripts: new LRUCache({ maxSize: MB / 2, sizeCalculation: (_, sql) => sql.length + 200 }),
  };
}

export async function stopContext({ duckdb, folder, store }: Context): Promise<void> {
  duckdb.close();
  folder.remove();
  await store.close?.();
}
