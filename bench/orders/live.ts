// A table that changes while it is read, beside ClickHouse. Both are embedded, sync each write, and keep their defaults.
import { literal } from '#core';
import { withFilo } from '../flights.ts';
import { combined, inTurn, type Times } from '../measure.ts';
import { withClickHouse } from '../peers/clickhouse.ts';
import { atMost, printComparisons } from '../report.ts';
import { Batches, CLICKHOUSE_TABLE, groupBy, lookup, ordersFile, ordersStore } from './data.ts';

const ROUNDS = 7;

/** The most of ClickHouse's time that each may take. */
const TARGETS = {
  'one key, on a quiet table': 1.5,
  'one key, after a write of 1,000 rows': 1.5,
  'a new group-by, after such a write': 0.6,
  'the same group-by, after such a write': 0.5,
  'that write': 1.5,
  '100 writes of 10,000 rows, and the flush': 2,
  'a new group-by after those': 0.4,
};

type Work = keyof typeof TARGETS;

function report(rows: number, times: ReadonlyMap<Work, readonly Times[]>): void {
  const works = Object.keys(TARGETS) as Work[];
  const over = (pick: (all: readonly Times[]) => readonly Times[]) =>
    works.map((name) => ({ name, ...combined(pick(times.get(name) ?? [])) }));
  const [firsts, medians] = [over((all) => all.slice(0, 1)), over((all) => all)];
  printComparisons(`${rows / 1e6}M live orders: the first run of each`, firsts, 'ClickHouse');
  printComparisons('The median of all its runs', medians, 'ClickHouse');
  for (const { name, filoMs, peerMs } of medians) atMost(name, filoMs / peerMs, TARGETS[name]);
}

export async function benchLiveOrders(folder: string, rows: number): Promise<void> {
  const [file, store, batches] = [await ordersFile(rows), await ordersStore(folder, rows), new Batches(folder, rows)];
  const times = new Map<Work, Times[]>();
  const note = (work: Work, taken: Times): void => void times.set(work, [...(times.get(work) ?? []), taken]);
  await withFilo(folder, store, (db) =>
    withClickHouse(folder, async (peer) => {
      peer.run(CLICKHOUSE_TABLE);
      peer.run(`INSERT INTO orders FROM INFILE ${literal(file)} FORMAT Parquet`);
      peer.run('OPTIMIZE TABLE orders FINAL');
      const ask = (sql: string): Promise<Times> =>
        inTurn(
          async () => (await db.sql(sql)).rows,
          () => peer.rows(sql),
        );
      const write = (paths: readonly string[], flush = false): Promise<Times> =>
        inTurn(
          async () => {
            for (const path of paths) await db.importFiles('orders', [path]);
            if (flush) await db.flush('orders');
            return [];
          },
          async () => {
            for (const path of paths) peer.run(`INSERT INTO orders FROM INFILE ${literal(path)} FORMAT JSONEachRow`);
            return [];
          },
        );
      // No lookup and no new group-by is ever repeated, so neither can be answered from an earlier result.
      let asked = 0;
      const anyKey = (): string => lookup((++asked * 7919) % rows);
      const newGroupBy = (): string => groupBy(++asked);

      for (let round = 0; round < 3 * ROUNDS; round++) note('one key, on a quiet table', await ask(anyKey()));
      for (let round = 0; round < 3; round++) await ask(groupBy(0));
      const afterWrite = [
        ['one key, after a write of 1,000 rows', anyKey],
        ['a new group-by, after such a write', newGroupBy],
        ['the same group-by, after such a write', () => groupBy(0)],
      ] as const;
      for (let round = 0; round < ROUNDS; round++) {
        for (const [work, sql] of afterWrite) {
          note('that write', await write(await batches.next(1, 1000)));
          note(work, await ask(sql()));
        }
      }
      note('100 writes of 10,000 rows, and the flush', await write(await batches.next(100, 10_000), true));
      for (let round = 0; round < ROUNDS; round++) note('a new group-by after those', await ask(newGroupBy()));
    }),
  );
  report(rows, times);
}
