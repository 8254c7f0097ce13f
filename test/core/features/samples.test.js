import { expect, test } from 'vitest';
import { memoryStore } from '../../../dist/packages/filo/src/index.js';
import { openForTest, refused, rows, value } from '../../support/databases.js';

const generated = (
  from,
  to,
  geo = "CASE WHEN i < 10 THEN 'tiny' WHEN i < 300 THEN 'small' WHEN i < 5000 THEN NULL ELSE 'large' END",
) => `SELECT i, ${geo}, i % 3, (i * 7919 % 1000) / 10 FROM range(${from}, ${to}) r(i)`;

async function sampled(key = 'PRIMARY KEY', store = memoryStore()) {
  const db = await openForTest(store, { autoMaintenance: false });
  await db.sql(`CREATE TABLE t (id INT ${key}, geo STRING, pub INT, x DOUBLE); INSERT INTO t ${generated(0, 20_000)}; FLUSH TABLE t;
    CREATE SAMPLE TABLE s OPTIONS (baseTable 't', qcs 'geo', fraction '0.03', strataReservoirSize '20')`);
  return db;
}

test.for(['PRIMARY KEY', ''])(
  'a sample follows a table with the key "%s", and does not depend on how its rows are stored',
  async (key) => {
    const db = await sampled(key);
    for (const change of [
      ...Array.from(
        { length: 5 },
        (_, at) => `INSERT INTO t ${generated(20_000 + at * 30, 20_030 + at * 30, "'new'")}; FLUSH TABLE t`,
      ),
      `INSERT INTO t ${generated(100, 6000, "'moved'")}`,
      'DELETE FROM t WHERE pub = 1',
      "DELETE FROM t WHERE id IN (SELECT id FROM s WHERE geo = 'new'); DELETE FROM t WHERE id IN (SELECT id FROM s WHERE geo = 'small')",
      "UPDATE t SET x = -x, geo = 'small' WHERE id % 100 = 0; ALTER TABLE t ADD COLUMN more INT",
    ]) {
      await db.sql(change);
      const strata = await rows(db, 'SELECT geo, count(*), count(*) AS sample_cnt FROM s GROUP BY geo ORDER BY geo');
      expect(
        strata.map(([geo, n]) => [geo, n]),
        change,
      ).toEqual(await rows(db, 'SELECT geo, count(*) FROM t GROUP BY geo ORDER BY geo'));
      for (const [geo, n, kept] of strata) {
        expect(kept, geo).toBeGreaterThanOrEqual(Math.max(Math.min(n, 20), n * 0.03 - 6 * Math.sqrt(n * 0.03)));
        expect(kept, geo).toBeLessThanOrEqual(Math.max(20, n * 0.03 + 6 * Math.sqrt(n * 0.03)));
      }
      expect(await rows(db, 'FROM s EXCEPT ALL FROM t')).toEqual([]);
    }
    await db.sql('FLUSH TABLE t');
    const before = await rows(db, 'FROM s ORDER BY ALL');
    expect(await rows(db, 'COMPACT TABLE t; FROM s ORDER BY ALL')).toEqual(before);
  },
);

test('a new process reads the stored sample, and none of the table', async () => {
  const store = memoryStore();
  const db = await sampled(undefined, store);
  const [[, , , , , , bytes, stale]] = await rows(db, 'SHOW SAMPLE TABLES');
  const { stats } = await (await openForTest(store)).sql('SELECT sum(x) FROM t WITH ERROR');
  expect([stats.bytesFetched, stats.approximate, stats.sample, stale]).toEqual([bytes, true, 's', 0]);
});

test('estimates and intervals are those of the textbook formulas', async () => {
  const db = await sampled();
  const sizes = new Map(await rows(db, 'SELECT geo, count(*) FROM t GROUP BY geo'));
  const strata = new Map();
  for (const row of await rows(db, 'SELECT geo, pub, x FROM s'))
    strata.set(row[0], [...(strata.get(row[0]) ?? []), row]);
  const total = (of) => {
    let [estimate, variance] = [0, 0];
    for (const [geo, members] of strata) {
      const [N, n, values] = [sizes.get(geo), members.length, members.map(([, pub, x]) => (pub === 1 ? of(x) : 0))];
      const mean = values.reduce((a, b) => a + b) / n;
      estimate += N * mean;
      variance += (N * N * (1 - n / N) * values.reduce((sum, y) => sum + (y - mean) ** 2, 0)) / (n - 1) / n;
    }
    return [estimate, Math.sqrt(variance)];
  };
  const [count, sum] = [total(() => 1), total((x) => x)];
  const avg = [sum[0] / count[0], total((x) => x - sum[0] / count[0])[1] / count[0]];
  for (const [call, [estimate, deviation]] of [
    ['count(*)', count],
    ['sum(x)', sum],
    ['avg(x)', avg],
  ]) {
    const list = `${call} AS e, absolute_error(e), relative_error(e), lower_bound(e), upper_bound(e)`;
    const [[e, absolute, relative, lower, upper]] = await rows(
      db,
      `SELECT ${list} FROM t WHERE pub = 1 WITH ERROR 0.9 CONFIDENCE 0.9`,
    );
    expect(e).toBeCloseTo(call === 'count(*)' ? Math.round(estimate) : estimate, 6);
    expect(await value(db, `SELECT ${call} FROM s WHERE pub = 1`)).toBeCloseTo(e, 6);
    // Student's t at 95%, between 1000 and 100 degrees of freedom.
    expect(absolute / deviation).toBeGreaterThan(1.646);
    expect(absolute / deviation).toBeLessThan(1.661);
    expect([relative, lower, upper]).toEqual([absolute / e, e - absolute, e + absolute]);
  }
});

test("few rows get Student's t, and a stratum that is whole has no error", async () => {
  const db = await openForTest();
  await db.sql(`CREATE TABLE t AS SELECT (i < 3) AS few, i * i + 1e12 AS x, 9007199254740993 AS big FROM range(103) r(i);
    CREATE SAMPLE TABLE s ON t OPTIONS (qcs 'few', fraction '1e-12', strataReservoirSize '5')`);
  const spread = await value(db, 'SELECT stddev(x) AS sample_spread FROM s WHERE NOT few');
  const found = await rows(
    db,
    'SELECT few, absolute_error(avg(x)), sum(big), count(*) AS sample_n FROM s GROUP BY ALL ORDER BY few',
  );
  expect(found[0][1] / (spread * Math.sqrt(0.95 / 5))).toBeCloseTo(2.776445, 4);
  expect([found[0][3], found[1]]).toEqual([5, [true, 0, '27021597764222979', 3]]);
});

test('an error above the limit names its group, unless BEHAVIOR says otherwise', async () => {
  const db = await sampled();
  const sql = "SELECT geo, avg(x) AS mean, upper_bound(mean) FROM t WHERE geo <> 'large' GROUP BY geo ORDER BY geo";
  await refused(
    db.sql(`${sql} WITH ERROR 0.01`),
    'invalid',
    /mean for geo = 'small' is 0\.\d+, above the limit of 0.01/,
  );
  expect((await db.sql(`${sql} DESC LIMIT 1 WITH ERROR 0.01`)).stats.approximate).toBe(true);
  expect((await db.sql(`${sql} WITH ERROR 0.01 BEHAVIOR 'do_nothing'`)).stats.approximate).toBe(true);
  for (const table of ['t', 's']) {
    const full = await db.sql(`${sql.replace('FROM t', `FROM ${table}`)} WITH ERROR 0.01 BEHAVIOR 'run_on_full_table'`);
    expect([full.stats.approximate, full.columns[2].name]).toEqual([false, 'upper_bound(mean)']);
    expect(full.rows).toEqual(await rows(db, sql.replace('upper_bound(mean)', 'mean')));
  }
  await refused(db.sql('SELECT sum((id < 0)::INT) FROM t WITH ERROR'), 'invalid', 'too few rows');
  await refused(db.sql('SELECT geo FROM t GROUP BY geo HAVING sum(x) > 0 WITH ERROR 0.001'), 'invalid', 'sum(x)');
  const rare = await value(db, 'SELECT max(id) FROM t ANTI JOIN s USING (id)');
  expect(await rows(db, `SELECT geo, count(*) FROM t WHERE id = ${rare} GROUP BY geo WITH ERROR`)).toEqual([
    ['large', 1],
  ]);
  await refused(db.sql('SELECT count(*) FROM t WHERE id = -1 WITH ERROR'), 'invalid', 'too few rows');
  expect(await rows(db, 'SELECT count(*), avg(x) FROM t WHERE geo = $1 WITH ERROR', { params: ['nowhere'] })).toEqual([
    [0, null],
  ]);
});

test('the sample whose strata fit the query serves it, and a query that none can serve runs exactly', async () => {
  const db = await sampled();
  await db.sql("CREATE SAMPLE TABLE by_pub OPTIONS (baseTable 't', qcs 'pub'); CREATE TABLE other AS SELECT 1 AS pub");
  for (const [sql, sample] of [
    ['SELECT pub, count(*) FROM t GROUP BY pub ORDER BY 1', 'by_pub'],
    ['SELECT upper(geo) AS g, count(*) FROM t GROUP BY g ORDER BY 1', 's'],
    ['SELECT geo, count(*) AS excess FROM t GROUP BY geo HAVING excess > 10 ORDER BY 1', 's'],
    ['SELECT max(x), count(*) FROM t'],
    ['SELECT count(DISTINCT x) FROM t'],
    ['SELECT count(*) FROM t JOIN other USING (pub)'],
    ['SELECT pub, count(*) FROM t GROUP BY ROLLUP (pub) ORDER BY 1'],
    ["SELECT sum(x + 'inf'::DOUBLE) FROM t"],
    ['SELECT count(*) FROM other'],
    ['WITH error AS (SELECT 1) FROM error'],
  ]) {
    const [actual, exact] = [await db.sql(`${sql} WITH ERROR`), await db.sql(sql)];
    expect([actual.stats.approximate, actual.stats.sample], sql).toEqual([sample !== undefined, sample]);
    expect([actual.columns, actual.rows], sql).toEqual([exact.columns, exact.rows]);
  }
  expect((await rows(db, 'EXPLAIN SELECT sum(x) FROM t WITH ERROR')).flat()[1]).toMatch('from sample table s');
  expect(await value(db, 'SELECT count(*) FROM other SEMI JOIN by_pub USING (pub)')).toBe(1);
  expect(await value(db, 'SELECT count(*) FROM by_pub JOIN other USING (pub)')).toBe(6667);
});

test('bad samples and bad uses of one are refused by name, and a sample goes with its table', async () => {
  const db = await sampled();
  const create = (options) => `CREATE SAMPLE TABLE u OPTIONS (baseTable 't', ${options})`;
  for (const [sql, code, part] of [
    [create("fraction '0.1'"), 'invalid', 'qcs'],
    [create("qcs 'nope'"), 'invalid', 'nope'],
    [create("qcs 'geo', fraction '2'"), 'invalid', 'fraction'],
    [create("qcs 'geo', timeInterval '5s'"), 'invalid', 'timeInterval'],
    [create("qcs 'geo'").replace(' u ', ' t '), 'conflict', 'already exists'],
    ['CREATE TABLE s (n INT)', 'invalid', 'is a sample table'],
    ['INSERT INTO s FROM t', 'invalid', 'is a sample table'],
    ['SELECT median(x) FROM s', 'invalid', 'median cannot be estimated'],
    ['SELECT count(*) FROM (FROM s)', 'invalid', 'no weights'],
    ['SELECT count(*) FROM (FROM t UNION ALL FROM s)', 'invalid', 'no weights'],
    ['SELECT count(*) AS n, max(x), lower_bound(n) FROM s', 'invalid', 'no aggregates but'],
    ['SELECT sum(x) AS e, lower_bound(e) FROM t', 'invalid', 'WITH ERROR'],
    ['SELECT sum(x), lower_bound(x) FROM t WITH ERROR', 'invalid', 'alias'],
    ['SELECT sum(x) FROM t WITH ERROR 20', 'invalid', 'below 1'],
    ["SELECT sum(x) FROM t WITH ERROR 0.1 BEHAVIOR 'local_omit'", 'invalid', 'local_omit'],
    ['ALTER TABLE t DROP COLUMN geo', 'conflict', 'drop s first'],
  ])
    await refused(db.sql(sql), code, part);
  expect([await rows(db, 'SHOW TABLES'), await rows(db, 'DESCRIBE s')]).toEqual([
    [['s'], ['t']],
    await rows(db, 'DESCRIBE t'),
  ]);
  expect(
    await rows(db, `DROP TABLE s; ${create("qcs 'geo'")}; DROP TABLE t; CREATE TABLE u (n INT); SHOW TABLES`),
  ).toEqual([['u']]);
});
