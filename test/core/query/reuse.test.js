import { expect, test, vi } from 'vitest';
import { memoryStore } from '../../../dist/packages/filo/src/index.js';
import { openForTest, refused, rows, value } from '../../support/databases.js';

async function thrice(db, sql, options) {
  await db.sql(sql, options);
  await db.sql(sql, options);
  return db.sql(sql, options);
}

async function smallTable(store) {
  const db = await openForTest(store);
  await db.sql('CREATE TABLE t (k INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 10), (2, 20)');
  return db;
}

test("a repeated query gets its kept answer until anyone's change, and never with cache: false", async () => {
  const store = memoryStore();
  // A compaction in the background is a commit too, and would end the kept answer between two runs.
  const [db, other] = [await smallTable(store), await openForTest(store, { autoMaintenance: false })];
  const sql = 'FROM t ORDER BY k';
  for (const change of [
    'INSERT INTO t VALUES (2, 21)',
    'DELETE FROM t WHERE k = 1',
    'ALTER TABLE t RENAME COLUMN v TO w',
    'RESTORE TABLE t TO COMMIT 2',
    'TRUNCATE TABLE t',
    "DROP TABLE t; CREATE TABLE t (k TEXT); INSERT INTO t VALUES ('new')",
  ]) {
    const before = await thrice(db, sql);
    expect(before.stats.reused).toBe('result');
    expect((await db.sql(sql, { cache: false })).stats.reused).toBeUndefined();
    await other.sql(change);
    const [after, truth] = [await db.sql(sql), await other.sql(sql, { cache: false })];
    expect([after.columns, after.rows], change).toEqual([truth.columns, truth.rows]);
    expect([after.columns, after.rows], change).not.toEqual([before.columns, before.rows]);
  }
  await other.sql('DROP TABLE t');
  await refused(db.sql(sql), 'not_found');
});

test('parameters, the database and the version are part of the fingerprint, and each table of a join counts', async () => {
  const db = await smallTable();
  await db.write('t', [{ k: 1, v: 11 }], { version: 1 });
  await db.sql('CREATE DATABASE d; CREATE TABLE d.t AS SELECT 1 AS k, 12 AS v');
  const answers = [];
  for (const options of [{ params: [1] }, { params: [2] }, { params: [1], version: 1 }, { params: [1], database: 'd' }])
    answers.push((await thrice(db, 'SELECT v FROM t WHERE k = $1', options)).rows[0][0]);
  expect(answers).toEqual([10, 20, 11, 12]);
  const join = 'SELECT sum(b.v) FROM t a JOIN d.t b USING (k)';
  await thrice(db, join);
  await db.sql('INSERT INTO d.t VALUES (2, 1)');
  expect(await value(db, join)).toBe(13);
});

test.each([
  'SELECT now() FROM t',
  'SELECT current_timestamp FROM t',
  'SELECT current_date FROM t',
  "SELECT age(TIMESTAMP '2020-01-01') FROM t",
  "SELECT ago(INTERVAL '1 hour') FROM t",
  'SELECT (SELECT random()) FROM t',
  'SELECT uuid() FROM t',
  'FROM t USING SAMPLE 1',
  'FROM t AT (COMMIT => 2)',
])('%s is worked out each time', async (sql) => {
  expect((await thrice(await smallTable(), sql)).stats.reused).toBeUndefined();
});

test('a caller that changes its result changes no later one', async () => {
  const db = await smallTable();
  const sql = 'SELECT list(v ORDER BY v) AS l, count(*) AS n FROM t';
  for (let round = 0; round < 4; round++) {
    const { columns, rows: found } = await db.sql(sql);
    expect([columns[0].name, found]).toEqual(['l', [[[10, 20], 2]]]);
    [columns[0].name, found[0][0][0], found[0][1]] = ['x', 0, 0];
  }
});

test('a caller that polls a kept answer lets timers run', async () => {
  const db = await smallTable();
  await thrice(db, 'FROM t');
  let hasFired = false;
  setImmediate(() => {
    hasFired = true;
  });
  expect((await db.sql('FROM t')).stats.reused).toBe('result');
  expect(hasFired).toBe(true);
});

async function largeTable() {
  const db = await openForTest('memory:', { autoMaintenance: false, fileRows: 60_000 });
  await db.sql(`CREATE TABLE t OPTIONS (partition_keys 'p', row_keys 'k') AS
    SELECT range % 6 AS p, range AS k, nullif(range % 7, 0) AS g, range * 3 % 101 AS v FROM range(120000); FLUSH TABLE t`);
  return db;
}

const CHANGES = [
  'INSERT INTO t SELECT range % 6, range, 9, 1 FROM range(200000, 200100)',
  'INSERT INTO t SELECT range % 6, range, 1, -5 FROM range(0, 120000, 97)',
  'DELETE FROM t WHERE p = 2 AND v > 90',
  'UPDATE t SET v = 1000 WHERE k = 13',
  'ALTER TABLE t DROP COLUMN v; ALTER TABLE t ADD COLUMN v LONG; INSERT INTO t VALUES (1, 1, 1, 7)',
  'COMPACT TABLE t',
];

test('a repeated aggregate reuses the partial results of unchanged files, and stays exact', async () => {
  const db = await largeTable();
  const queries = [
    'SELECT g, count(*), sum(v), min(v), round(avg(v), 6) FROM t GROUP BY g ORDER BY g',
    'SELECT p, g, max(v) FROM t WHERE p IN (1, 2) AND k > 10 GROUP BY ROLLUP (p, g) HAVING count(*) > 1 ORDER BY ALL',
    'SELECT count(DISTINCT g), median(v) FROM t',
  ];
  for (const sql of queries) await thrice(db, sql);
  const reused = [];
  for (const change of CHANGES) {
    await db.sql(change);
    for (const sql of queries) {
      const [{ rows: found, columns, stats }, truth] = [await db.sql(sql), await db.sql(sql, { cache: false })];
      expect([columns, found], `${change}: ${sql}`).toEqual([truth.columns, truth.rows]);
      reused.push(stats.reused);
    }
  }
  expect(reused.slice(0, 3)).toEqual(['partials', 'partials', undefined]);
});

test('a partition that is read often enough to be copied still shows every change, in any columns', async () => {
  const db = await largeTable();
  for (const change of CHANGES) {
    await db.sql(change);
    for (const list of ['count(*)', 'sum(v)', 'sum(g), max(k)']) {
      // No pruning can see through the subquery.
      const truth = await rows(db, `SELECT ${list} FROM t WHERE p + k * 0 = (SELECT 1)`, { cache: false });
      for (let round = 0; round < 4; round++)
        expect(await rows(db, `SELECT ${list} FROM t WHERE p = 1`, { cache: false }), change).toEqual(truth);
    }
  }
});

test("columns may have the names that Filo's own scans use", async () => {
  const db = await openForTest('memory:', { autoMaintenance: false });
  await db.sql(`CREATE TABLE t (c2 INT PRIMARY KEY, c1 INT, file_row_number INT, pos INT, scan INT);
    INSERT INTO t SELECT range, -range, 99, 98, 97 FROM range(4); FLUSH TABLE t;
    DELETE FROM t WHERE c2 = 1; INSERT INTO t VALUES (2, 5, 0, 0, 0); UPDATE t SET pos = c1 WHERE c2 = 3`);
  for (const sql of ['FROM t ORDER BY c2', 'TABLE t ORDER BY c2', 'SELECT x.* FROM x: t ORDER BY 1'])
    expect(await rows(db, sql), sql).toEqual([
      [0, 0, 99, 98, 97],
      [2, 5, 0, 0, 0],
      [3, -3, 99, -3, 97],
    ]);
});

test('kept answers that are asked for together share a look at the store, but none that began before them', async () => {
  const store = memoryStore();
  const [db, other] = [await openForTest(store, { autoMaintenance: false }), await smallTable(store)];
  await other.compact('t');
  const sql = 'SELECT sum(v) FROM t';
  await thrice(db, sql);
  const read = store.log.read.bind(store.log);
  const reads = vi.spyOn(store.log, 'read');
  expect(await Promise.all([1, 2, 3].map(() => value(db, sql)))).toEqual([30, 30, 30]);
  expect(reads).toHaveBeenCalledTimes(1);

  // A write and a new query come while a look that has found nothing is still on its way back.
  let later;
  reads.mockImplementationOnce(async function* (...call) {
    yield* read(...call);
    await other.sql('INSERT INTO t VALUES (3, 5)');
    later = value(db, sql);
  });
  await db.sql(sql);
  expect(await later).toBe(35);
});
