import { describe, expect, test } from 'vitest';
import { planTieredMerge } from '../../../dist/packages/core/src/maintenance/compaction-plan.js';
import { memoryStore } from '../../../dist/packages/filo/src/index.js';
import { openEngine, openWithClock, refused, rows, testClock, value } from '../../support/databases.js';
import { objectKeys, overtaken } from '../../support/stores.js';

const HOUR = 3_600_000;
const KEYED = 'CREATE TABLE t (k INT PRIMARY KEY, v INT)';
const contents = async (db) => (await rows(db, 'FROM t ORDER BY ALL')).map((row) => row.join(':')).join(' ');
const dataKeys = async (store) => (await objectKeys(store)).filter((key) => key.includes('/data/'));

describe('flush', () => {
  test.each([{ flushRows: 2 }, { flushBytes: 1 }, { flushBatches: 2 }, { flushAfterMs: 50 }])(
    'starts by itself at %j',
    async (settings) => {
      const db = await openEngine('memory:', settings);
      await db.sql(`${KEYED}; INSERT INTO t VALUES (1, 1); INSERT INTO t VALUES (2, 2)`);
      await expect.poll(() => db.describe('t'), { timeout: 20_000 }).toMatchObject({ flushedRows: 2, memtableRows: 0 });
    },
  );

  test('waits until one is reached', async () => {
    const clock = testClock();
    const db = await openWithClock(clock);
    await db.sql(`${KEYED}; INSERT INTO t VALUES (1, 1)`);
    for (const [ms, memtableRows] of [
      [59_999, 1],
      [1, 0],
    ]) {
      clock.advance(ms);
      await db.maintain();
      expect(await db.describe('t')).toMatchObject({ memtableRows });
    }
  });
});

describe('compaction', () => {
  test('keeps the files few, by itself', async () => {
    const db = await openEngine();
    await db.sql(KEYED);
    for (let k = 0; k < 20; k++) await db.write('t', [{ k, v: k }], { flush: true });
    expect((await db.analyze('t')).files).toBeLessThan(4);
    expect(await value(db, 'SELECT sum(v) FROM t')).toBe(190);
  });

  test('rewrites a row about log n times', () => {
    const [sizes, flushes, flushRows] = [{ fileRows: 4e6, fileBytes: Infinity }, 1000, 5000];
    let [files, rewritten, most] = [[], 0, 0];
    for (let flush = 0; flush < flushes; flush++) {
      files.push({ run: flush, rows: flushRows, bytes: 0 });
      for (let inputs = planTieredMerge(files, sizes); inputs; inputs = planTieredMerge(files, sizes)) {
        const merged = inputs.reduce((total, file) => total + file.rows, 0);
        files = [...files.filter((file) => !inputs.includes(file)), { run: {}, rows: merged, bytes: 0 }];
        rewritten += merged;
      }
      most = Math.max(most, files.length);
    }
    expect(rewritten / (flushes * flushRows)).toBeLessThan(Math.log(flushes) / Math.log(4));
    expect(most).toBeLessThan(16);
  });
});

describe('work that another process overtakes brings no row back', () => {
  const TASKS = { flush: 'FLUSH TABLE t', compaction: 'COMPACT TABLE t', update: 'UPDATE t SET v = v + 10' };
  test.each([
    ['flush', 'DELETE FROM t WHERE k = 1', '2:2 3:1'],
    ['flush', 'TRUNCATE TABLE t', ''],
    ['flush', 'FLUSH TABLE t', '1:2 2:2 3:1'],
    ['flush', 'INSERT INTO t VALUES (1, 3); FLUSH TABLE t', '1:3 2:2 3:1'],
    ['compaction', 'DELETE FROM t WHERE k = 1', '2:2 3:1'],
    ['compaction', 'INSERT INTO t VALUES (3, 3); FLUSH TABLE t', '1:2 2:2 3:3'],
    ['compaction', 'INSERT OVERWRITE t VALUES (9, 9)', '9:9'],
    ['compaction', 'COMPACT TABLE t', '1:2 2:2 3:1'],
    ['update', 'UPDATE t SET v = v * 2', '1:14 2:14 3:12'],
    ['update', 'INSERT INTO t VALUES (1, 5)', '1:5 2:12 3:11'],
    ['update', 'DELETE FROM t WHERE k = 1', '2:12 3:11'],
  ])('a %s, by %s', async (task, rival, expected) => {
    const store = memoryStore();
    const slow = overtaken(store);
    const [db, other] = await Promise.all(
      [slow.store, store].map((each) => openEngine(each, { autoMaintenance: false })),
    );
    await db.sql(`${KEYED}; INSERT INTO t VALUES (1, 1), (3, 1); FLUSH TABLE t; INSERT INTO t VALUES (1, 2), (2, 2)`);
    if (task !== 'flush') await db.flush('t');
    slow.by(() => other.sql(rival));
    await db.sql(TASKS[task]);
    expect(await contents(db)).toBe(expected);
    await other.compact('t');
    expect(await contents(db)).toBe(expected);
  });
});

describe('history', () => {
  async function threeHours(store) {
    const clock = testClock();
    const db = await openWithClock(clock, store, { autoMaintenance: false });
    await db.sql(`${KEYED} OPTIONS (history '1d')`);
    for (const v of [1, 2, 3]) {
      clock.advance(HOUR);
      await db.write('t', [{ k: 1, v }], { flush: true });
    }
    return { db, clock };
  }

  test('an earlier state is read by commit or by time', async () => {
    const { db } = await threeHours();
    expect((await db.history('t', { limit: 2 })).flatMap(Object.values)).toEqual([
      ...[6, '2026-01-01T03:00:00.000Z', 'write', 1],
      ...[7, '2026-01-01T03:00:00.000Z', 'flush', 1],
    ]);
    const sql = "SELECT a.v, b.v, t.v FROM t a AT (COMMIT => 2), t b AT (TIMESTAMP => '2026-01-01 04:59:00+02'), t";
    expect(await rows(db, sql)).toEqual([[1, 2, 3]]);
    await refused(db.sql('FROM t AT (COMMIT => 99)'), 'not_found', 'last commit is 7');
    await refused(db.sql("FROM t AT (TIMESTAMP => '2025-01-01')"), 'not_found');
  });

  test('a restore brings back rows and columns, and can itself be undone', async () => {
    const { db } = await threeHours();
    await db.sql('ALTER TABLE t DROP COLUMN v; TRUNCATE TABLE t; RESTORE TABLE t TO COMMIT 4');
    expect(await contents(db)).toBe('1:2');
    await db.sql("RESTORE TABLE t TO TIMESTAMP '2026-01-01 01:30:00'");
    expect(await contents(db)).toBe('1:1');
    await db.sql('RESTORE TABLE t TO COMMIT 8');
    expect(await contents(db)).toBe('1');
  });

  test('vacuum removes what only expired commits name', async () => {
    const store = memoryStore();
    const { db, clock } = await threeHours(store);
    await db.vacuum('t');
    expect(await dataKeys(store)).toHaveLength(3);
    clock.advance(23.5 * HOUR);
    await db.vacuum('t');
    expect(await dataKeys(store)).toHaveLength(2);
    const cold = await openWithClock(clock, store);
    expect(await value(cold, 'SELECT v FROM t AT (COMMIT => 5)')).toBe(2);
    await refused(cold.sql('FROM t AT (COMMIT => 3)'), 'conflict', 'history is 1d');
    await refused(cold.sql('RESTORE TABLE t TO COMMIT 3'), 'conflict');
    clock.advance(24 * HOUR);
    await cold.maintain();
    expect(await dataKeys(store)).toHaveLength(1);
    expect(await contents(await openWithClock(clock, store))).toBe('1:3');
  });

  test('vacuum spares an object on its way, but not one a day old, which can then never commit', async () => {
    const [store, clock] = [memoryStore(), testClock()];
    const slow = overtaken(store);
    const [db, other] = await Promise.all(
      [slow.store, store].map((each) => openWithClock(clock, each, { inlineBatchBytes: 0 })),
    );
    await db.sql(`${KEYED} OPTIONS (history '0')`);
    const stallFor = (ms) =>
      slow.by(() => {
        clock.advance(ms);
        return other.vacuum('t');
      });
    stallFor(23 * HOUR);
    await db.write('t', [{ k: 1, v: 1 }]);
    stallFor(25 * HOUR);
    await refused(db.write('t', [{ k: 2, v: 2 }]), 'unavailable');
    expect(await contents(await openWithClock(clock, store))).toBe('1:1');
    expect(await dataKeys(store)).toHaveLength(1);
  });

  test('dropping a dataset removes its objects', async () => {
    const store = memoryStore();
    await (await threeHours(store)).db.dropDataset('t');
    expect(await objectKeys(store)).toEqual([]);
  });
});

test.each([
  ['TIMESTAMP', '2026-01-01T00:00:00Z', '2026-01-02T12:00:00Z'],
  ['DATE', '2026-01-01', '2026-01-02'],
  ['LONG', Date.parse('2026-01-01'), Date.parse('2026-01-02T12:00:00Z')],
])('retention drops old rows by a %s, and keeps those with no time', async (type, old, fresh) => {
  const clock = testClock();
  const db = await openWithClock(clock);
  await db.sql(`CREATE TABLE t (k INT, ts ${type}) OPTIONS (retention '1d', time_column 'ts')`);
  await db.write(
    't',
    [old, fresh, null].map((ts, k) => ({ k, ts })),
  );
  clock.advance(54 * HOUR);
  await db.maintain();
  expect(await rows(db, 'SELECT k FROM t ORDER BY k')).toEqual([[1], [2]]);
});
