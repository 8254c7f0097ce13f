import { cpSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { FLIGHT_ROWS, writeFlights } from '#cli';
import { type Database, type ImportOptions, type OpenOptions, open } from '#filo';
import { cached } from './peers/install.ts';
import { FILO, type Server, withServer } from './servers.ts';

/** The flights, once or several times over. */
export interface Size {
  readonly copies: number;
  readonly rows: number;
  readonly label: string;
  /** How often a query is timed. */
  readonly rounds: number;
}

export const sizeOf = (copies: number): Size => ({
  copies,
  rows: copies * FLIGHT_ROWS,
  label: `${(copies * FLIGHT_ROWS) / 1e6}M rows`,
  rounds: copies > 1 ? 7 : 21,
});

const LAYOUTS = {
  'by origin': ['origin'],
  'by hash and day': [':hash origin 25', ':timeslice date 1d'],
};

export type Layout = keyof typeof LAYOUTS;

export const keysOf = (layout: Layout = 'by origin') => ({ rowKeys: ['id'], partitionKeys: LAYOUTS[layout] });

/** One file, as DuckDB writes it, in the source's order. */
export const flightsFile = ({ copies }: Size, format: 'parquet' | 'csv' = 'parquet'): Promise<string> =>
  cached(`flights-${copies}.${format}`, (path) =>
    writeFlights(path, copies, format === 'csv' ? 'FORMAT csv' : undefined),
  );

/** A folder store that holds one file as a dataset. It is loaded once in a run, and must not be written to. */
export async function loadedStore(
  store: string,
  dataset: string,
  file: string,
  options: ImportOptions,
): Promise<string> {
  if (existsSync(store)) return store;
  const db = await open(store);
  await db.importFiles(dataset, [file], { ...options, create: true, flush: true });
  await db.close();
  return store;
}

export async function flightsStore(folder: string, size: Size, layout: Layout = 'by origin'): Promise<string> {
  const store = join(folder, `flights ${size.copies} ${layout}`);
  return loadedStore(store, 'flights', await flightsFile(size), { ...keysOf(layout), history: '0s' });
}

async function withCopy<T>(folder: string, from: string | undefined, work: (store: string) => Promise<T>): Promise<T> {
  const store = mkdtempSync(join(folder, 'filo-'));
  if (from) cpSync(from, store, { recursive: true });
  return work(store).finally(() => rmSync(store, { recursive: true }));
}

async function withOpen<T>(place: string, work: (db: Database) => Promise<T>, options?: OpenOptions): Promise<T> {
  const db = await open(place, options);
  return work(db).finally(() => db.close());
}

/** Opens a copy of a store, or else an empty one. */
export const withFilo = <T>(
  folder: string,
  from: string | undefined,
  work: (db: Database) => Promise<T>,
  options?: OpenOptions,
): Promise<T> => withCopy(folder, from, (store) => withOpen(store, work, options));

/** The same over HTTP, from a `filo serve` that has just started with its default settings. */
export const withServedFilo = <T>(
  folder: string,
  from: string | undefined,
  work: (db: Database, server: Server) => Promise<T>,
): Promise<T> =>
  withCopy(folder, from, (store) =>
    withServer([FILO, 'serve', '--port', '0', '--store', store], (server) =>
      withOpen(server.urls[0] ?? '', (db) => work(db, server)),
    ),
  );

/** An answer with no reuse of earlier ones. */
export const fresh = async (db: Database, sql: string) => (await db.sql(sql, { cache: false })).rows;
