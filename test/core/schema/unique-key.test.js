import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { folderStore, memoryStore } from '../../../dist/packages/filo/src/index.js';
import { openForTest, refused, rows, tempFolder, value } from '../../support/databases.js';
import { intercepted } from '../../support/stores.js';
import { withWorkers } from '../../support/workers.js';

const QUIET = { autoMaintenance: false };
const BY_DAY = "unique_key 'id', partition_keys ':timeslice ts 1d', sort_keys 'ts'";

const orders = (count, days = 0, step = 1) =>
  `SELECT md5(n::VARCHAR) AS id, TIMESTAMP '2026-01-01' + to_days(${days}) + to_minutes(n) AS ts, ${days} AS moves FROM range(0, ${count}, ${step}) r(n)`;

describe('the definition', () => {
  test('a PRIMARY KEY is a unique key where other columns place or order the rows', async () => {
    const db = await openForTest();
    await db.sql(`CREATE TABLE a (id INT PRIMARY KEY, day DATE) OPTIONS (partition_keys 'day');
      CREATE TABLE b (id INT PRIMARY KEY, day DATE) OPTIONS (sort_keys 'day');
      CREATE TABLE c (id INT PRIMARY KEY, day DATE) OPTIONS (partition_keys ':hash id 2')`);
    expect(await db.describe('a')).toMatchObject({ uniqueKey: ['id'], rowKeys: [] });
    expect((await rows(db, 'DESCRIBE b')).map(([, , key]) => key)).toEqual(['unique', 'sort']);
    expect(await db.describe('c')).toMatchObject({ uniqueKey: undefined, rowKeys: ['id'] });
  });

  test.each([
    ["unique_key 'a', row_keys 'a'", 'not both'],
    ["sort_keys 'b', row_keys 'a'", 'give unique_key'],
    ["unique_key ':hash a 2'", 'use a column'],
    ["unique_key 'a,a'", 'twice'],
    ["sort_keys 'c'", 'no column "c"'],
  ])('%s is refused', async (options, message) => {
    await refused((await openForTest()).sql(`CREATE TABLE t (a INT, b INT) OPTIONS (${options})`), 'invalid', message);
  });

  test('its columns stay, a write must agree with it, and a new version may trade it for row keys', async () => {
    const db = await openForTest();
    await db.sql(`CREATE TABLE t OPTIONS (${BY_DAY}) AS ${orders(1)}`);
    for (const name of ['id', 'ts'])
      await refused(db.sql(`ALTER TABLE t DROP COLUMN ${name}`), 'invalid', 'cannot drop');
    await refused(db.sql("UPDATE t SET id = 'x'"), 'invalid', 'part of the key');
    await refused(db.write('t', [{ id: 'a' }], { rowKeys: ['id'] }), 'conflict', 'has unique_key "id"');
    await db.write('t', [{ id: 'a' }], { version: 1, rowKeys: ['id'] });
    expect(await db.describe('t', { version: 1 })).toMatchObject({ uniqueKey: undefined, rowKeys: ['id'] });
  });

  test.each([
    ["unique_key 'n'", 3],
    ["sort_keys 'n'", 3],
    ["row_keys 'n'", 1],
  ])('%s is stored in format %i', async (options, format) => {
    const formats = new Set();
    const append = (call, log, _, bytes) => {
      if (log !== 'catalog') formats.add(JSON.parse(gunzipSync(bytes)).format);
      return call();
    };
    const db = await openForTest(intercepted(memoryStore(), { append }));
    await db.sql(`CREATE TABLE t OPTIONS (${options}) AS SELECT 1 AS n; FLUSH TABLE t`);
    expect([...formats]).toEqual([format]);
  });
});

test('sort keys order the rows of a table with no key, which keeps its duplicates', async () => {
  const db = await openForTest('memory:', QUIET);
  await db.sql(`CREATE TABLE t OPTIONS (sort_keys 'n', chunk_size 10) AS SELECT (n * 37) % 50 AS n FROM range(100) r(n);
    FLUSH TABLE t; DELETE FROM t WHERE n = 3; UPDATE t SET n = 7 WHERE n = 40; COMPACT TABLE t`);
  const { rows: found, stats } = await db.sql('SELECT count(*) FROM t WHERE n = 7');
  expect([found, stats.chunksetsRead, stats.chunksetsTotal]).toEqual([[[4]], 1, 10]);
});

test.each([
  [3000, 500],
  [250_000, 4_000_000],
])('of %i rows in one write, each key stays once, in files of %i', async (count, fileRows) => {
  const db = await openForTest('memory:', { ...QUIET, fileRows });
  await db.sql(`CREATE TABLE t OPTIONS (unique_key 'id', partition_keys 'p', sequence_column 'q') AS
    SELECT n % ${count / 2} AS id, n % 7 AS p, (n % 10 = 0 AND n < ${count / 2})::INT AS q, n FROM range(${count}) r(n)`);
  const wrong = `count(*) FILTER (n <> id + CASE WHEN id % 10 = 0 THEN 0 ELSE ${count / 2} END)`;
  expect(await rows(db, `SELECT count(*), count(DISTINCT id), ${wrong} FROM t`)).toEqual([[count / 2, count / 2, 0]]);
});

test('a row that moves to another partition is seen once at every commit, in every way of reading', async () => {
  const store = folderStore(tempFolder());
  const [db, fanned] = [await openForTest(store, QUIET), await withWorkers(store, { workers: 3 })];
  await db.sql(`CREATE TABLE t OPTIONS (${BY_DAY}, chunk_size 1000) AS ${orders(12_000)}; FLUSH TABLE t;
    CREATE PROJECTION p AS SELECT ts::DATE, count(*), sum(moves) FROM t GROUP BY ALL;
    CREATE SAMPLE TABLE s OPTIONS (baseTable 't', qcs 'moves', fraction '0.01', strataReservoirSize '50')`);
  const commits = [];
  const isSeenOnce = async (moved, firstDay) => {
    const total = await db.sql('SELECT count(*), sum(moves) FROM t');
    expect([total.rows, total.stats.projection]).toEqual([[[12_000, moved]], 'p']);
    const byWorkers = await fanned.sql('SELECT count(DISTINCT id), count(id), sum(moves) FROM t');
    expect([byWorkers.rows, byWorkers.stats.workers > 1]).toEqual([[[12_000, 12_000, moved]], true]);
    for (const engine of [db, fanned]) {
      expect(await value(engine, "SELECT count(id) FROM t WHERE ts < '2026-01-02'")).toBe(firstDay);
      expect(await value(engine, "SELECT count(ts) FROM t WHERE id = md5('0')")).toBe(1);
    }
    expect(Math.round(await value(db, 'SELECT count(*) FROM s'))).toBe(12_000);
    commits.push([(await db.describe('t')).commit, moved]);
  };
  await db.sql(`INSERT INTO t ${orders(12_000, 20, 2000)}`);
  await isSeenOnce(6 * 20, 1439);
  await db.sql(`INSERT INTO t ${orders(12_000, 30, 1000)}`);
  await isSeenOnce(12 * 30, 1438);
  await db.flush('t');
  await isSeenOnce(12 * 30, 1438);
  await db.sql("UPDATE t SET ts = '2026-01-01 12:00', moves = 1 WHERE id = md5('5000')");
  await isSeenOnce(11 * 30 + 1, 1439);

  const published = await db.publish('t');
  const { summary } = JSON.parse(readFileSync(published.metadataLocation.slice('file://'.length), 'utf8')).snapshots[0];
  expect([published.rows, summary['total-records'] - summary['total-position-deletes']]).toEqual([12_000, 12_000]);
  await db.compact('t');
  await isSeenOnce(11 * 30 + 1, 1439);
  for (const [commit, moved] of commits)
    expect(await rows(db, `SELECT count(id), sum(moves) FROM t AT (COMMIT => ${commit})`)).toEqual([[12_000, moved]]);
  expect((await db.check('t')).faults).toEqual([]);
});
