// What a newly opened engine reads from the store. On Lambda, engines are often new, and these reads are the bill.
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { formatRecords } from '#cli';
import { type ColumnStore, type Database, folderStore, open } from '#filo';
import { total } from '../measure.ts';
import { atMost } from '../report.ts';
import { Batches, groupBy, lookup, ordersStore } from './data.ts';

interface Reads {
  bytes: number;
  /** Of objects, one for each range. S3 takes a GET for each, but for ranges that lie close together. */
  ranges: number;
}

function counting({ log, chunks }: ColumnStore, reads: Reads): ColumnStore {
  return {
    log: {
      append: (name, position, bytes) => log.append(name, position, bytes),
      trim: (name, before) => log.trim(name, before),
      async *read(name, after) {
        for await (const record of log.read(name, after)) {
          reads.bytes += record.bytes.length;
          yield record;
        }
      },
    },
    chunks: {
      put: (key, body) => chunks.put(key, body),
      list: (prefix) => chunks.list(prefix),
      delete: (keys) => chunks.delete(keys),
      async get(key, ranges) {
        const parts = await chunks.get(key, ranges);
        reads.bytes += total((parts ?? []).map(({ length }) => length));
        reads.ranges += parts?.length ?? 0;
        return parts;
      },
    },
  };
}

export async function benchColdOrders(folder: string, rows: number): Promise<void> {
  const store = mkdtempSync(join(folder, 'filo-'));
  cpSync(await ordersStore(folder, rows), store, { recursive: true });
  const records: { work: string; MB: number; ranges: number }[] = [];
  const cold = async (work: string, run: (db: Database) => Promise<unknown>): Promise<number> => {
    const reads = { bytes: 0, ranges: 0 };
    const db = await open(counting(folderStore(store), reads));
    await run(db).finally(() => db.close());
    records.push({ work, MB: Number((reads.bytes / 1e6).toFixed(2)), ranges: reads.ranges });
    return reads.bytes;
  };
  const batch = await new Batches(folder, rows).next(1, 1000);
  const sizing = await open(store);
  const { bytes: tableBytes } = await sizing.describe('orders').finally(() => sizing.close());

  const keyBefore = await cold('one key', (db) => db.sql(lookup(1)));
  const groupsBefore = await cold('a group-by', (db) => db.sql(groupBy(0)));
  const written = await cold('a write of 1,000 rows', (db) => db.importFiles('orders', batch));
  const keyAfter = await cold('one key after it', (db) => db.sql(lookup(2)));
  const groupsAfter = await cold('a group-by after it', (db) => db.sql(groupBy(0)));
  const flushed = await cold('its flush', (db) => db.flush('orders'));
  rmSync(store, { recursive: true });

  const title = `What a new engine reads of ${rows / 1e6}M orders, which take ${Math.round(tableBytes / 1e6)} MB`;
  console.log(`\n${title}\n\n${formatRecords(records).trimEnd()}`);
  atMost('MB for one key', keyBefore / 1e6, 2);
  atMost('MB for one key after the write', keyAfter / 1e6, 2);
  atMost("a group-by's bytes after the write, over those before", groupsAfter / groupsBefore, 1.5);
  atMost('percent of the table for the write and its flush', (100 * (written + flushed)) / tableBytes, 5);
}
