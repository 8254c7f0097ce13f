import { expect, test } from 'vitest';
import { memoryStore } from '../../../dist/packages/filo/src/index.js';
import { openForTest, refused, rows, value } from '../../support/databases.js';
import { withWorkers } from '../../support/workers.js';

async function cluster(settings = {}, onTask) {
  const store = memoryStore();
  const local = await openForTest(store, { autoMaintenance: false });
  await local.sql(`CREATE TABLE t OPTIONS (partition_keys 'p', row_keys 'k', chunk_size 100) AS
      SELECT range % 10 AS p, range AS k, 1e9 + range % 7 AS x, (range % 13)::TEXT AS s, (range / 4)::DECIMAL(9,2) AS m,
        9000000000000000000 - range AS big, TIMESTAMP '2026-01-01' + to_minutes(range) AS ts FROM range(5000);
    FLUSH TABLE t; INSERT INTO t SELECT * REPLACE (NULL AS x, 'new' AS s) FROM t WHERE k % 9 = 0`);
  const tasks = [];
  const db = await withWorkers(store, { workers: 5, ...settings }, (task) => tasks.push(task) && onTask?.(local));
  return { db, local, tasks };
}

const near = (cell) => (typeof cell === 'number' && !Number.isInteger(cell) ? expect.closeTo(cell, 6) : cell);

const [PARTIAL, TOP, ROWS] = [/HAVING count/, /LIMIT \d+\)/, /^(?!.*(HAVING|LIMIT))/s];

test.each([
  [PARTIAL, 'SELECT count(*), count(x), sum(big), sum(m), min(s), max(ts), avg(k), avg(m), count_if(k > 9) FROM t'],
  [PARTIAL, 'SELECT s, var_samp(x), var_pop(x), stddev(k), stddev_pop(m) FROM t GROUP BY s ORDER BY s'],
  [PARTIAL, 'SELECT count(*), sum(k), avg(x), var_samp(x), count(DISTINCT s) FROM t WHERE k % 2 = 5'],
  [PARTIAL, 'SELECT count(DISTINCT s), sum(DISTINCT k % 3) FILTER (p > 4), max(k) FROM t'],
  [
    PARTIAL,
    'SELECT hour(ts) AS h, k % 2 + p AS z, sum(k) AS k FROM t GROUP BY h, 2 HAVING count(*) > 12 ORDER BY k, h, z',
  ],
  [PARTIAL, 'SELECT s, p, grouping(s), sum(sum(k)) OVER () FROM t GROUP BY ROLLUP (s, p) ORDER BY ALL'],
  [
    PARTIAL,
    'SELECT upper(s), count(*) * 2 FROM filodb.t AT (COMMIT => 2) WHERE ts < now() AND s <> $1 GROUP BY ALL ORDER BY 1',
  ],
  [PARTIAL, 'WITH c AS (SELECT p, avg(k) AS a FROM t GROUP BY p) FROM c JOIN range(3) ON p = range ORDER BY p'],
  [PARTIAL, 'SELECT DISTINCT length(s) AS n FROM t ORDER BY n'],
  [TOP, 'FROM t ORDER BY x DESC NULLS FIRST, k LIMIT 7 OFFSET 3'],
  [TOP, 'SELECT -k AS k, s FROM t WHERE p + k > 50 ORDER BY k, 2 LIMIT 4'],
  [ROWS, 'SELECT median(k), geomean(k + 1) FROM t WHERE p < 5'],
  [ROWS, 'SELECT geomean(k + 1), count(*) FROM t'],
  [ROWS, 'SELECT avg(ts) FROM t'],
  [ROWS, 'SELECT 1 FROM t GROUP BY ALL'],
  [ROWS, 'SELECT max(k::TEXT::JSON) FROM t'],
  [ROWS, "SELECT count(*) FROM t a JOIN t b ON a.k = b.k + 1 WHERE a.s = 'new' AND b.p = 3"],
  [ROWS, 'SELECT k, rank() OVER (ORDER BY k DESC) FROM t ORDER BY k LIMIT 3'],
  [ROWS, "SELECT count(*) FROM t, range(2) WHERE s <> 'new' AND s::INT > 5"],
  [ROWS, 'SELECT count(*) > 0 FROM t WHERE random() < 2'],
])('workers run %s for %s', async (shape, sql) => {
  const { db, local, tasks } = await cluster();
  const options = { params: sql.includes('$1') ? ['3'] : [] };
  const [expected, actual] = [await local.sql(sql, options), await db.sql(sql, options)];
  expect(actual.rows).toEqual(expected.rows.map((row) => row.map(near)));
  expect(actual.columns).toEqual(expected.columns);
  expect(actual.stats.workers).toBeGreaterThan(1);
  expect(tasks[0].sql).toMatch(shape);
  expect(tasks[0].sql).not.toContain('now(');
});

test('workers give no error that the query alone would not', async () => {
  const { db } = await cluster();
  expect(await rows(db, "SELECT s, max(s::INT) FROM t GROUP BY s HAVING s = '12'")).toEqual([['12', 12]]);
});

test('a small query runs where it is', async () => {
  const { db, tasks } = await cluster({ workerBytes: 1_000_000 });
  expect((await db.sql('SELECT sum(k) FROM t')).stats.workers).toBe(1);
  expect(tasks).toEqual([]);
});

test('a table too large for the workers at once is cut into more tasks, and too much coming back is refused', async () => {
  const { db, tasks } = await cluster({ workers: 2, workerMaxBytes: 200, partialBytes: 30_000 });
  expect(await value(db, 'SELECT count(ts + to_days(m::INT)) FROM t')).toBe(5000);
  expect(tasks.length).toBeGreaterThan(4);
  await refused(db.sql('FROM t'), 'too_large', 'partialBytes');
});

test('every worker reads the pinned commit, whatever is written meanwhile', async () => {
  const { db } = await cluster({ workers: 2, workerMaxBytes: 200 }, (local) =>
    local.sql('DELETE FROM t WHERE k % 2 = 0; COMPACT TABLE t'),
  );
  expect(await value(db, 'SELECT count(k) FROM t')).toBe(5000);
});

test("a worker's error is the query's, and a write can read through workers", async () => {
  const { db, tasks } = await cluster();
  await refused(db.sql('SELECT sum(s::INT) FROM t'), 'invalid', "'new'");
  tasks.length = 0;
  expect(
    await rows(db, 'CREATE TABLE sums AS SELECT p, count(*) AS n FROM t GROUP BY p; SELECT max(n) FROM sums'),
  ).toEqual([[500]]);
  expect(tasks[0].dataset.name).toBe('t');
});

test('a partial aggregate of 39 digits travels as one row', async () => {
  const { db, local, tasks } = await cluster();
  const sql = 'SELECT max(hash(k)::HUGEINT << 63)::TEXT, bit_xor(hash(k)::HUGEINT << 63)::TEXT FROM t';
  expect(await rows(db, sql)).toEqual(await rows(local, sql));
  expect(await value(local, sql)).toHaveLength(39);
  expect(tasks.filter((task) => !PARTIAL.test(task.sql))).toEqual([]);
});
