// Sizes at which the engine takes other paths than for a few rows.
import { expect, test } from 'vitest';
import { memoryStore } from '../../../dist/packages/filo/src/index.js';
import { openForTest, rows } from '../../support/databases.js';
import { expectSameAnswer, plainDuckDB } from '../../support/reference.js';
import { objectKeys } from '../../support/stores.js';

const QUERIES = [
  'SELECT count(*), sum(v), sum(hash(k, v)) FROM t',
  'SELECT p, count(*), sum(v) FROM t WHERE p IN (0, 3) GROUP BY p',
  'SELECT count(*), sum(v) FROM t WHERE p = 4',
  'FROM t WHERE k BETWEEN 1000 AND 1020',
];

test.each([4_000_000, 60_000])('repeats, replacements and deletes, in files of %i rows', async (fileRows) => {
  const store = memoryStore();
  const [db, plain] = [await openForTest(store, { fileRows, autoMaintenance: false }), await plainDuckDB()];
  const check = async (reader = db, rounds = 1) => {
    for (const sql of Array(rounds).fill(QUERIES).flat()) await expectSameAnswer(reader, plain, sql);
  };
  const batch = (count, step, offset) => `SELECT least(k % 8, 4) AS p, k, v
    FROM (SELECT range * ${step} % 250000 AS k, range + ${offset} AS v FROM range(${count}))`;
  const upsert = async (rows) => {
    await db.sql(`INSERT INTO t ${rows}`);
    await plain(`INSERT OR REPLACE INTO t SELECT p, k, max(v) FROM (${rows}) GROUP BY ALL`);
  };
  await db.sql("CREATE TABLE t (p LONG, k LONG, v LONG) OPTIONS (partition_keys 'p', row_keys 'k', chunk_size 20000)");
  await plain('CREATE TABLE t (p BIGINT, k BIGINT PRIMARY KEY, v BIGINT)');
  await upsert(batch(300_000, 7, 0));
  await db.flush('t');
  await check();
  for (let round = 1; round <= 5; round++) await upsert(batch(3000, 30 + round, round * 1e6));
  // Often enough that the files get copies without their dead rows.
  await check(db, 4);
  await check(await openForTest(store));
  await Promise.all([db.sql('DELETE FROM t WHERE p = 3'), plain('DELETE FROM t WHERE p = 3')]);
  await check(db, 4);
  await db.compact('t');
  await check(await openForTest(store));
  expect((await db.analyze('t')).skippedRows).toBe(0);
});

test('a load of many files keeps each partition together, and its rows in the order that they came', async () => {
  const db = await openForTest('memory:', { fileRows: 1000, autoMaintenance: false });
  const source = `SELECT [NULL, 'NaN'::DOUBLE, 0, 1, 1, 1, 1, 1, 2, 3][1 + range * 7 % 10] AS p, 'k' || range % 2 AS s, range AS n FROM range(6000)`;
  await db.sql(`CREATE TABLE t OPTIONS (partition_keys 'p,:hash s 2') AS ${source}`);
  const perPartition = (from) => `SELECT p, s, count(*), sum(hash(n)) FROM ${from} GROUP BY ALL ORDER BY ALL`;
  expect(await rows(db, perPartition('t'))).toEqual(await rows(db, perPartition(`(${source})`)));
  const { rows: found, stats } = await db.sql("SELECT n FROM t WHERE p = 2 AND s = 'k0'");
  expect(found).toEqual(await rows(db, `SELECT n FROM (${source}) WHERE p = 2 ORDER BY n`));
  expect([found.length, stats.chunksetsRead]).toEqual([600, 1]);
});

test('the flush of a bulk load adopts its files', async () => {
  const store = memoryStore();
  const db = await openForTest(store, { fileRows: 150_000 });
  await db.sql("CREATE TABLE t OPTIONS (row_keys 'k') AS SELECT hash(range) >> 1 AS k FROM range(300000)");
  const loaded = await objectKeys(store);
  await db.flush('t');
  expect(await objectKeys(store)).toEqual(loaded);
  expect(await db.analyze('t')).toMatchObject({ files: 2, rows: 300_000, memtableRows: 0 });
});

test('analyze shows how rows spread, and advises on the keys', async () => {
  const db = await openForTest('memory:', { autoMaintenance: false });
  await db.sql(`CREATE TABLE t OPTIONS (partition_keys 'p', row_keys 'k') AS
    SELECT least(range, 59) AS p, range AS k FROM range(1000); DELETE FROM t WHERE k >= 800`);
  const { histograms, advice } = await db.analyze('t');
  expect(histograms.rowsPerPartition).toMatchObject({ min: 1, median: 1, max: 741 });
  expect(histograms.rowsPerPartition.buckets.at(0)).toEqual({ from: 1, to: 1, count: 59 });
  expect(histograms.skippedRowsPerChunkset.max).toBe(200);
  expect(advice.join('\n')).toMatch(/Partitions are small.*skewed.*20% of the stored rows/s);
});

test('a wide table with keys is written from a query, and its latest rows picked by a window', async () => {
  const db = await openForTest();
  const wide = Array.from({ length: 997 }, (_, n) => `range % ${n + 2} AS c${n}`);
  await db.sql(`CREATE TABLE t OPTIONS (partition_keys 'p', row_keys 'k') AS
    SELECT range % 10 AS p, range AS k, hash(range) % 1000 AS v, ${wide} FROM range(20000)`);
  const { rows } = await db.sql('FROM t QUALIFY row_number() OVER (PARTITION BY p ORDER BY k DESC) = 1 ORDER BY p');
  expect(rows.map(([, k]) => k)).toEqual(Array.from({ length: 10 }, (_, p) => 19_990 + p));
});
