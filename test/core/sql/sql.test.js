import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { openForTest, refused, rows, tempFile, tempFolder, value } from '../../support/databases.js';
import { expectSameAnswer, plainDuckDB } from '../../support/reference.js';

const SALES = `SELECT range AS id, ['north', 'south', 'east'][range % 3 + 1] AS region, range * 1.5::DOUBLE AS amount,
  TIMESTAMP '2026-01-01' + to_hours(range) AS ts FROM range(60)`;
const REGIONS = "SELECT * FROM (VALUES ('north', 1), ('south', 2), ('west', 3)) r(region, rank)";

/** Some rows flushed, some replaced, and some new. */
async function shop() {
  const db = await openForTest();
  await db.sql(`CREATE TABLE sales OPTIONS (row_keys 'id', partition_keys 'region') AS
      SELECT * REPLACE (amount * (id % 2) AS amount) FROM (${SALES}) WHERE id < 50;
    FLUSH TABLE sales;
    INSERT INTO sales FROM (${SALES}) WHERE id % 2 = 0 OR id >= 50;
    CREATE TABLE regions AS ${REGIONS}`);
  return db;
}

describe('SELECT', () => {
  test('every shape of query agrees with DuckDB', async () => {
    const [db, plain] = [await shop(), await plainDuckDB()];
    await plain(`CREATE TABLE sales AS ${SALES}; CREATE TABLE regions AS ${REGIONS}`);
    for (const sql of [
      'SELECT region, rank, sum(amount) FROM sales FULL JOIN regions USING (region) GROUP BY ALL',
      'FROM sales NATURAL JOIN regions',
      'SELECT a.id, b.id FROM sales a ASOF JOIN sales b ON a.ts > b.ts AND a.region = b.region',
      'FROM regions r, LATERAL (SELECT max(id) FROM sales s WHERE s.region = r.region)',
      'SELECT id FROM sales s WHERE amount > (SELECT avg(amount) FROM sales WHERE region = s.region)',
      'FROM regions r WHERE NOT EXISTS (FROM sales WHERE region = r.region)',
      'SELECT id, sum(amount) OVER (PARTITION BY region ORDER BY ts ROWS 2 PRECEDING) FROM sales QUALIFY id > 9',
      "WITH sales AS (FROM sales WHERE region = 'east') SELECT count(*) FROM sales",
      'WITH RECURSIVE r(n) AS (SELECT 0::BIGINT UNION SELECT id FROM r JOIN sales ON id = n + 7) FROM r',
      'SELECT region FROM regions EXCEPT SELECT region FROM sales',
      "SELECT region, count(*) FROM sales GROUP BY ROLLUP (region) HAVING region IS DISTINCT FROM 'east'",
      "SELECT max(COLUMNS('^(id|ts)$')) FROM sales",
      'SELECT * EXCLUDE (ts) FROM sales s(a, b)',
      'SELECT s, #1, region.upper() FROM sales s',
      'SELECT DISTINCT ON (region) id FROM sales ORDER BY region, amount DESC',
      'PIVOT (SELECT region, amount FROM sales) ON region USING sum(amount)',
      "FROM sales PIVOT (sum(amount) FOR region IN ('north', 'east') GROUP BY ts)",
      'UNPIVOT (SELECT id, amount, amount * 2 AS twice FROM sales) ON amount, twice',
      'SELECT list_sort(list(id))[1:3], median(amount), quantile_disc(ts, 0.5) FROM sales, unnest([1, 2])',
      'SELECT column_name, min, max FROM (SUMMARIZE sales)',
      'SELECT \'é😀\' AS x, count(*) FROM /* ; */ "SALES" -- ;\n',
    ])
      await expectSameAnswer(db, plain, sql);
  });

  test('parameters of each kind are bound, and prune', async () => {
    const db = await shop();
    const result = await db.sql('SELECT id FROM sales WHERE region = $2 AND ts < $1 AND id IN $3 AND $4 ORDER BY id', {
      params: [new Date('2026-01-01T07:00:00Z'), 'north', [0, 3n, 9], true],
    });
    expect(result.rows).toEqual([[0], [3]]);
    expect(result.stats.partitionsRead).toBe(1);
    await refused(db.sql('SELECT $1, $2', { params: [1] }), 'invalid', '2 parameters');
  });

  test('an offset is applied wherever text becomes a timestamp, and nowhere else', async () => {
    const db = await shop();
    const at = '2026-01-01T07:00:00+02:00';
    for (const where of [`ts = '${at}'`, `ts = TIMESTAMP '${at}'`, `ts IN ('${at}')`, `ts BETWEEN '${at}' AND '${at}'`])
      expect(await rows(db, `SELECT id FROM sales WHERE ${where}`), where).toEqual([[5]]);
    expect(await rows(db, 'SELECT id FROM sales WHERE ts = $1', { params: [at] })).toEqual([[5]]);
    for (const list of [
      `unnest(['${at}']::TIMESTAMP[])`,
      'unnest($1::TIMESTAMP[])',
      `(VALUES (NULL::TIMESTAMP), ('${at}'))`,
    ]) {
      const params = list.includes('$') ? [[at]] : [];
      expect(await rows(db, `SELECT id FROM sales WHERE ts IN (FROM ${list})`, { params }), list).toEqual([[5]]);
    }
    expect(await value(db, `SELECT '${at}'`)).toBe(at);
  });

  test('a value that has been corrected cannot fail a cast', async () => {
    const db = await openForTest();
    await db.sql(`CREATE TABLE t (k INT PRIMARY KEY, v STRING);
      INSERT INTO t VALUES (1, 'oops'), (2, '2'); FLUSH TABLE t; INSERT INTO t VALUES (1, '1')`);
    expect(await value(db, 'SELECT count(*) FROM t WHERE v::INT > 0')).toBe(2);
  });

  test('results have the documented values and types', async () => {
    const db = await openForTest();
    const result = await db.sql(`SELECT 2::BIGINT ** 2 AS d, 9007199254740993 AS l, 1.50 AS m, [1, NULL] AS list,
      {'a': DATE '2026-01-02'} AS struct, INTERVAL 1 DAY AS span, TIMESTAMP '2026-01-01 00:00:00.000001' AS t`);
    expect(result.rows).toEqual([
      [4, '9007199254740993', '1.50', [1, null], { a: '2026-01-02' }, '1 day', '2026-01-01T00:00:00.000001Z'],
    ]);
    expect(await rows(db, "SELECT 'infinity'::DATE, '-infinity'::TIMESTAMP")).toEqual([['infinity', '-infinity']]);
    expect(result.toArrow().getChild('l').get(0)).toBe(9007199254740993n);
  });

  test('a mistake is named, without generated SQL or local paths', async () => {
    const db = await shop();
    const { message } = await refused(db.sql('SELECT amont FROM sales'), 'invalid', 'amont', 'amount');
    expect(message).not.toMatch(/parquet|\/tmp/);
    await refused(db.sql('FROM nowhere'), 'not_found', 'nowhere');
    await refused(db.sql('SELEC 1'), 'invalid', 'SELEC');
    await refused(db.sql('FROM sales AT (VERSION => 1)'), 'invalid', 'COMMIT', '@n');
  });
});

describe('statements', () => {
  test('UPDATE and DELETE reach flushed and unflushed rows, and say how many', async () => {
    const db = await shop();
    expect(await value(db, 'DELETE FROM sales WHERE region NOT IN (SELECT region FROM regions)')).toBe(20);
    expect(await value(db, 'UPDATE sales s SET amount = s.id + $1 WHERE id >= 45', { params: [0.5] })).toBe(10);
    expect(await rows(db, 'SELECT count(*), max(amount) FROM sales WHERE id >= 45')).toEqual([[10, 58.5]]);
    await refused(db.sql('UPDATE sales SET id = 1'), 'invalid', 'part of the key');
    await refused(db.sql("UPDATE regions SET rank = 'x'"), 'invalid', 'column "rank"');
  });

  test('UPDATE sets one value in one row, and no column name can misdirect it', async () => {
    const db = await openForTest();
    await db.sql(
      'CREATE TABLE t ("#pos" INT, "#scan" INT, "#row" INT); INSERT INTO t VALUES (1, 1, 10), (0, 0, 20), (0, 0, 30)',
    );
    for (const set of [
      'unnest([1, 2])',
      "COLUMNS('pos|scan')",
      'generate_subscripts([1, 2], 1)',
      'row_number() OVER ()',
    ])
      await refused(db.sql(`UPDATE t SET "#pos" = ${set}`), 'invalid', 'one value');
    await db.sql('DELETE FROM t WHERE "#row" = 10; UPDATE t SET "#pos" = (SELECT count(*) FROM t) WHERE "#row" = 30');
    expect((await rows(db, 'FROM t ORDER BY 3')).flat()).toEqual([0, 0, 20, 2, 0, 30]);
  });

  test('INSERT takes a list of columns, and OVERWRITE may read its own table', async () => {
    const db = await shop();
    await db.sql('INSERT INTO TABLE regions (rank) VALUES (4); INSERT OVERWRITE regions FROM regions WHERE rank > 2');
    expect((await rows(db, 'FROM regions ORDER BY rank')).flat()).toEqual(['west', 3, null, 4]);
    await refused(db.sql('INSERT INTO regions VALUES (1)'), 'invalid', '1 value for 2 columns');
  });

  test('tables are created, described and dropped', async () => {
    const db = await openForTest();
    await db.sql("CREATE TABLE t (a INT, b INT, PRIMARY KEY (a)) USING filodb OPTIONS (partition_keys ':hash a 8')");
    await db.sql('CREATE TABLE IF NOT EXISTS t (z INT)');
    expect((await rows(db, 'DESCRIBE t')).flat()).toEqual(['a', 'int', 'partition, row', 'b', 'int', null]);
    await refused(db.sql('CREATE TABLE t (a INT)'), 'conflict');
    await refused(db.sql("CREATE TABLE u (a INT PRIMARY KEY) OPTIONS (row_keys 'a')"), 'invalid', 'not both');
    await refused(db.sql("CREATE TABLE u (a INT) OPTIONS (rowkeys 'a')"), 'invalid', 'row_keys');
    expect(await rows(db, 'DROP TABLE t; DROP TABLE IF EXISTS t; SHOW TABLES')).toEqual([]);
  });

  test('a script with a syntax error, or a write under readOnly, runs nothing', async () => {
    const db = await shop();
    await refused(db.sql('TRUNCATE TABLE sales; DROP sales'), 'invalid');
    await refused(db.sql('SELECT 1; TRUNCATE TABLE sales', { readOnly: true }), 'invalid');
    expect(await value(db, 'SELECT count(*) FROM sales')).toBe(60);
  });
});

test('SQL reaches no file, setting or extension', async () => {
  const db = await shop();
  const [file, out] = [tempFile('private.csv', 'a\nhidden\n'), `${tempFolder()}/out`];
  const read = `read_csv('${file}')`;
  for (const sql of [
    `FROM ${read}`,
    `FROM '${file}'`,
    `FROM read_text('${file}')`,
    "FROM glob('*')",
    `FROM query('FROM ''${file}''')`,
    `SELECT (SELECT a FROM ${read})`,
    `WITH c AS (FROM ${read}) FROM c`,
    `FROM range((SELECT count(*) FROM ${read}))`,
    `FROM sales LIMIT (SELECT count(*) FROM ${read})`,
    `FROM sales AT (COMMIT => (SELECT count(*) FROM ${read}))`,
    `PIVOT ${read} ON a`,
    `DESCRIBE FROM ${read}`,
    `EXPLAIN FROM ${read}`,
    `CREATE TABLE copy AS FROM ${read}`,
    `INSERT INTO regions VALUES ((FROM ${read}), 1)`,
    `UPDATE regions SET region = (FROM ${read})`,
    `RESTORE TABLE sales TO COMMIT (SELECT count(*) FROM ${read})`,
    `COPY sales TO '${out}'`,
    `ATTACH '${out}'`,
    `EXPORT DATABASE '${out}'`,
    'INSTALL json',
    'LOAD json',
    'SET threads = 1',
    'PRAGMA version',
    'CALL pragma_version()',
    'FROM duckdb_settings()',
    'FROM pg_catalog.pg_settings',
    "SELECT current_setting('temp_directory')",
    "SELECT 'temp_directory'.current_setting()",
  ]) {
    const error = await db.sql(sql).then(
      () => expect.fail(`${sql} ran`),
      (thrown) => thrown,
    );
    expect(error.code, sql).toMatch(/^(invalid|not_found)$/);
    // DuckDB's own lock is the second line of defence: the guard must refuse first.
    expect(error.message, sql).not.toMatch(/hidden|disabled by configuration/);
  }
  expect(existsSync(out)).toBe(false);
});
