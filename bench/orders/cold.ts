// What a newly opened engine reads from the store. On Lambda, engines are often new, and these reads are the bill.
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { spansOf } from '#aws/store';
import { formatRecords } from '#cli';
import { literal } from '#core';
import { type ColumnStore, type Database, folderStore, open } from '#filo';
import { loadedStore } from '../flights.ts';
import { total } from '../measure.ts';
import { rowsOf, withDuckDB } from '../peers/duckdb.ts';
import { atMost } from '../report.ts';
import { Batches, groupBy, lastHour, lookup, ordersFile, ordersStore } from './data.ts';

/** As the S3 store would make them: ranges that lie close together take one GET, which also reads their gaps. */
interface Calls {
  bytes: number;
  GET: number;
  LIST: number;
  PUT: number;
}

function counting({ log, chunks }: ColumnStore, calls: Calls): ColumnStore {
  return {
    log: {
      append: (name, position, bytes) => log.append(name, position, bytes),
      trim: (name, before) => log.trim(name, before),
      async *read(name, after) {
        for await (const record of log.read(name, after)) {
          calls.bytes += record.bytes.length;
          yield record;
        }
      },
    },
    chunks: {
      delete: (keys) => chunks.delete(keys),
      put(key, body) {
        calls.PUT++;
        return chunks.put(key, body);
      },
      list(prefix) {
        calls.LIST++;
        return chunks.list(prefix);
      },
      async get(key, ranges) {
        const parts = await chunks.get(key, ranges);
        const spans = ranges ? spansOf(ranges) : (parts ?? []);
        calls.bytes += total(spans.map(({ length }) => length));
        calls.GET += Math.max(1, spans.length);
        return parts;
      },
    },
  };
}

/** Runs work in a new engine, and gives the bytes that it read. */
type Cold = (work: string, run: (db: Database) => Promise<unknown>) => Promise<number>;

/** `measure` is also given the bytes of the table's columns. Its key index is not counted, which makes shares larger. */
async function withColdEngines(
  folder: string,
  from: string,
  what: string,
  measure: (cold: Cold, tableBytes: number) => Promise<() => void>,
): Promise<void> {
  const store = mkdtempSync(join(folder, 'filo-'));
  cpSync(from, store, { recursive: true });
  const files = `parquet_metadata(${literal(join(store, 'objects/**/*.parquet'))})`;
  const tableBytes = Number(
    await withDuckDB((duckdb) => rowsOf(duckdb, `SELECT sum(total_compressed_size) FROM ${files}`)),
  );
  const sizing = await open(store);
  const { bytes, flushedRows } = await sizing.describe('orders').finally(() => sizing.close());
  const records: Record<string, string | number>[] = [];
  const printTargets = await measure(async (work, run) => {
    const calls = { bytes: 0, GET: 0, LIST: 0, PUT: 0 };
    const db = await open(counting(folderStore(store), calls));
    await run(db).finally(() => db.close());
    const { bytes: read, ...counts } = calls;
    records.push({ work, MB: Number((read / 1e6).toFixed(2)), ...counts });
    return read;
  }, tableBytes);
  rmSync(store, { recursive: true });
  const title = `What a new engine reads of ${what}, whose columns take ${Math.round(tableBytes / 1e6)} MB`;
  console.log(`\n${title}\n\n${formatRecords(records).trimEnd()}`);
  printTargets();
  atMost('bytes of index for each key', (bytes - tableBytes) / flushedRows, 16);
}

export async function benchColdOrders(folder: string, rows: number): Promise<void> {
  const batch = await new Batches(folder, rows).next(1, 1000);
  await withColdEngines(folder, await ordersStore(folder, rows), `${rows / 1e6}M orders`, async (cold, tableBytes) => {
    const keyBefore = await cold('one key', (db) => db.sql(lookup(1)));
    const groupsBefore = await cold('a group-by', (db) => db.sql(groupBy(0)));
    const written = await cold('a write of 1,000 rows', (db) => db.importFiles('orders', batch));
    const keyAfter = await cold('one key after it', (db) => db.sql(lookup(2)));
    const groupsAfter = await cold('a group-by after it', (db) => db.sql(groupBy(0)));
    const flushed = await cold('its flush', (db) => db.flush('orders'));
    return () => {
      atMost('MB for one key', keyBefore / 1e6, 2);
      atMost('MB for one key after the write', keyAfter / 1e6, 2);
      atMost("a group-by's bytes after the write, over those before", groupsAfter / groupsBefore, 1.5);
      atMost('percent of the table for the write and its flush', (100 * (written + flushed)) / tableBytes, 5);
    };
  });
}

/** The orders keyed by id and laid out by time, at rest, with an unflushed write, and after many more. */
export async function benchOrdersByDay(folder: string): Promise<void> {
  const rows = 3e6;
  const keys = { uniqueKey: ['id'], partitionKeys: [':timeslice ts 1d'], sortKeys: ['ts'] };
  const store = await loadedStore(join(folder, 'orders by day'), 'orders', await ordersFile(rows), keys);
  const batches = new Batches(folder, rows);
  await withColdEngines(folder, store, '3M orders in daily partitions', async (cold, tableBytes) => {
    const [hours, lookups]: [number[], number[]] = [[], []];
    const ask = async (when: string): Promise<void> => {
      hours.push(await cold(`the last hour, ${when}`, (db) => db.sql(lastHour(batches.orders))));
      lookups.push(await cold(`one key, ${when}`, (db) => db.sql(lookup(1))));
    };
    const write = async (work: string, paths: readonly string[], flush: boolean) =>
      cold(work, async (db) => {
        for (const path of paths) await db.importFiles('orders', [path]);
        if (flush) await db.flush('orders');
      });
    await ask('at rest');
    await write('a write of 1,000 rows', await batches.next(1, 1000), false);
    await ask('after it');
    await write('20 writes of 10,000 rows, and the flush', await batches.next(20, 10_000), true);
    await ask('after those');
    return () => {
      atMost('percent of the table for the last hour', (100 * Math.max(...hours)) / tableBytes, 2);
      atMost('percent of the table for one key', (100 * Math.max(...lookups)) / tableBytes, 6);
    };
  });
}
