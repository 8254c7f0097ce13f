import { expect, test } from 'vitest';
import { memoryStore } from '../../../dist/packages/filo/src/index.js';
import { openForTest, openWithClock, refused, rows, testClock } from '../../support/databases.js';
import { objectKeys } from '../../support/stores.js';

const COLUMNS = 'id INT PRIMARY KEY, geo STRING, pub INT, ts TIMESTAMP, x DOUBLE, big LONG, price DECIMAL(10,2)';
const generated = (
  from,
  to,
  salt,
) => `SELECT i, ['a', 'b', 'c', NULL][(i + ${salt}) % 4 + 1], i % 3, epoch_ms(i * 600000),
  nullif((i + ${salt}) % 7, 0) / 2, 9000000000000000000 - i, i / 4 FROM range(${from}, ${to}) r(i)`;
const PROJECTION = `SELECT geo, pub, date_trunc('hour', ts), sum(big), avg(x), min(x), max(x), sum(price), count(*) FILTER (x > 1)
  FROM t GROUP BY ALL`;

const COVERED = [
  'SELECT count(*), count(1), count(x), sum(x), avg(x), sum(big), sum(price) FROM t',
  "SELECT upper(geo), max(x) - min(x) FROM t WHERE pub IN (0, 1) AND geo <> 'c' GROUP BY 1 ORDER BY 1",
  "SELECT date_trunc('day', ts) AS day, sum(x) * 1e3 FROM t GROUP BY day HAVING count(*) > 3 ORDER BY day",
  'SELECT ts::DATE, count(DISTINCT geo), max(pub), count(*) FILTER (x > 1) FROM t GROUP BY ALL ORDER BY ALL',
  'SELECT geo, pub, sum(x), rank() OVER (ORDER BY count(*)) FROM t GROUP BY CUBE (geo, pub) ORDER BY ALL',
  "SELECT count(*), sum(x) FROM t WHERE geo = 'nowhere'",
  "SELECT q::STRING FROM (SELECT max(x)::TEXT::JSON, count(*) + day(DATE '2026-01-01') FROM t) q",
  'SELECT DISTINCT e.geo FROM t e ORDER BY 1',
  'SELECT max(n) FROM (SELECT geo, count(*) AS n FROM t GROUP BY geo) WHERE geo > $1',
];
const UNCOVERED = [
  'SELECT count(*) FROM t WHERE x > 1',
  'SELECT sum(pub) FROM t',
  'SELECT max(ts) FROM t',
  "SELECT count(*) FROM t WHERE ts >= '1970-01-01 00:30'",
  "SELECT date_trunc('minute', ts), count(*) FROM t GROUP BY 1 ORDER BY 1",
  'SELECT count(*) FROM t WHERE random() < 2',
  'SELECT geo FROM t ORDER BY 1',
  'SELECT median(x) FROM t',
  'SELECT count(*) FROM t a JOIN t b USING (pub)',
];

test('a projection gives the very answer, through upserts, deletes, merges and restores, flushed or not', async () => {
  const [db, plain] = [await openForTest('memory:', { autoMaintenance: false }), await openForTest()];
  for (const each of [db, plain])
    await each.sql(`CREATE TABLE t (${COLUMNS}); INSERT INTO t ${generated(0, 500, 0)}; FLUSH TABLE t`);
  await db.sql(`CREATE PROJECTION p AS ${PROJECTION}`);
  for (const change of [
    'SELECT 1',
    `INSERT INTO t ${generated(450, 600, 1)}`,
    'FLUSH TABLE t',
    'DELETE FROM t WHERE x = 3',
    'UPDATE t SET x = x + 1 WHERE pub = 1; ALTER TABLE t ADD COLUMN more INT',
    'COMPACT TABLE t',
    'RESTORE TABLE t TO COMMIT 2',
    'TRUNCATE TABLE t',
  ]) {
    for (const each of [db, plain]) await each.sql(change);
    for (const sql of [...COVERED, ...UNCOVERED]) {
      const options = { params: sql.includes('$1') ? ['a'] : [] };
      const [actual, expected] = [await db.sql(sql, options), await plain.sql(sql, options)];
      expect([actual.columns, actual.rows], `${sql} after ${change}`).toEqual([expected.columns, expected.rows]);
      expect(actual.stats.projection, sql).toBe(COVERED.includes(sql) ? 'p' : undefined);
    }
  }
});

test('it is stored at flush, so that a new process reads a sliver; and it goes when it is dropped', async () => {
  const [store, clock] = [memoryStore(), testClock()];
  const db = await openWithClock(clock, store);
  await db.sql(`CREATE TABLE t (${COLUMNS}); CREATE PROJECTION wide AS ${PROJECTION};
    CREATE PROJECTION small AS SELECT geo, sum(big) FROM t GROUP BY geo; INSERT INTO t ${generated(0, 100_000, 0)}; FLUSH TABLE t`);
  const sql = 'SELECT geo, sum(big) FROM t GROUP BY geo';
  expect((await (await openWithClock(clock, store)).sql(sql)).stats).toMatchObject({
    projection: 'small',
    bytesFetched: 0,
  });
  expect((await rows(db, `EXPLAIN ${sql}`)).flat()).toContain(
    '  from projection small, which is stored for 1 of 1 file',
  );
  expect((await rows(db, 'SHOW PROJECTIONS'))[0].slice(0, 3)).toEqual(['small', 't', 4]);
  const files = async () => (await objectKeys(store)).filter((key) => key.includes('/data/')).length;
  clock.advance(8 * 86_400_000);
  await db.vacuum('t');
  expect([await files(), (await db.check('t')).faults]).toEqual([2, []]);
  await db.sql('DROP PROJECTION wide; DROP PROJECTION small; DROP PROJECTION IF EXISTS small');
  clock.advance(8 * 86_400_000);
  await db.vacuum('t');
  expect([await files(), (await db.sql(sql)).stats.projection]).toEqual([1, undefined]);
});

test("a row that fails the projection's expression stops neither the flush nor a query that leaves it out", async () => {
  const db = await openForTest();
  await db.sql(`CREATE TABLE t (k STRING, n STRING); CREATE PROJECTION p AS SELECT k, sum(n::INT) FROM t GROUP BY k;
    INSERT INTO t VALUES ('good', '1'), ('bad', 'x'); FLUSH TABLE t`);
  expect(await rows(db, "SELECT sum(n::INT) FROM t WHERE upper(k) = 'GOOD'")).toEqual([[1]]);
  await refused(db.sql('SELECT sum(n::INT) FROM t'), 'invalid', "'x'");
});

test('what a projection cannot hold is refused by name, and its columns stay', async () => {
  const db = await openForTest();
  await db.sql(`CREATE TABLE t (${COLUMNS}); CREATE PROJECTION p AS SELECT geo, sum(x) FROM t GROUP BY geo`);
  for (const [select, part] of [
    ['median(x) FROM t', 'median'],
    ['count(DISTINCT geo) FROM t', 'count(DISTINCT'],
    ['avg(ts) FROM t', 'avg only of numbers'],
    ['count(*) FROM t WHERE x > 1', 'WHERE'],
    ['geo FROM t', 'must group'],
    ['count(*) FROM t GROUP BY x > random()', 'same value'],
    ['count(*) FROM t GROUP BY ts > now()', 'current time'],
    ['count(*) FROM t a, t b', 'one table'],
    ['geo, count(*) FROM t', 'GROUP BY'],
  ])
    await refused(db.sql(`CREATE PROJECTION q AS SELECT ${select}`), 'invalid', part);
  await refused(db.sql('CREATE PROJECTION P AS SELECT count(*) FROM t'), 'conflict', 'already exists');
  await refused(db.sql('ALTER TABLE t DROP COLUMN x'), 'conflict', 'drop p first');
  await refused(db.write('t', [{ n: 1 }], { mode: 'overwrite', resetSchema: true }), 'conflict', 'drop p first');
  await refused(db.sql('DROP TABLE t; DROP PROJECTION p'), 'not_found', 'projection p');
});
