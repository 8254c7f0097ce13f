import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { memoryStore } from '../../../dist/packages/filo/src/index.js';
import { openForTest, rows, tempFolder, value } from '../../support/databases.js';

/** Four hosts by ten days, with 24 rows in each. */
async function metrics(options) {
  const db = await openForTest();
  await db.sql(`CREATE TABLE m OPTIONS (${options}) AS
    SELECT host, TIMESTAMP '2026-01-27' + to_hours(n) AS ts, n
    FROM unnest(['app1', 'app2', 'db1', NULL]) h(host), range(240) r(n); FLUSH TABLE m`);
  return db;
}

test.each([
  ['host', "host = 'db1'", 1],
  ['host', "host IN ('db1', 'app1', 'none')", 2],
  ['host', "host LIKE 'app%'", 2],
  ['host', "host LIKE '%1'", 2],
  ['host', "upper(host) = 'DB1'", 1],
  ['host', "host > 'b' OR host IS NULL", 2],
  ['host', "NOT host = 'db1'", 2],
  ['host', "host = 'db1' OR n = 1", 4],
  [':getOrElse host none', 'host IS NULL', 1],
  [':stringPrefix host 2', "host LIKE 'app%'", 1],
  [':hash host 100', "host = 'db1'", 1],
  [':hash n 16', 'n BETWEEN 3 AND 5', 3],
  [':round n 100', 'n >= 100 AND n < 200', 1],
  [':monthOfYear ts', 'month(ts) = 2', 1],
  [':monthOfYear ts', "ts = '2026-01-28'", 1],
  ['host,:timeslice ts 1d', "ts >= '2026-02-04 12:00:00'", 8],
  ['host,:timeslice ts 1d', "host = 'db1' AND ts::DATE = '2026-02-01'", 1],
  ['host,:timeslice ts 1d', "ts < TIMESTAMP '2026-01-30' - INTERVAL 2 DAY", 4],
])('partitioned by %s, %s reads %i partitions', async (keys, where, partitions) => {
  const db = await metrics(`partition_keys '${keys}'`);
  const { rows: found, stats } = await db.sql(`SELECT count(*) FROM m WHERE ${where}`);
  expect(stats.partitionsRead).toBe(partitions);
  expect(found).toEqual(await rows(db, `SELECT count(*) FILTER (${where}) FROM m`));
});

test.each([
  ["row_keys 'ts,host'", "ts < '2026-01-27 20:00:00'"],
  ["segment_key ':round n 10', row_keys 'host,ts'", 'n = 231'],
])('with %s, %s reads one chunkset', async (keys, where) => {
  const db = await metrics(`${keys}, chunk_size 80`);
  expect((await db.sql(`FROM m WHERE ${where}`)).stats).toMatchObject({ chunksetsRead: 1, chunksetsTotal: 12 });
});

test('a filter prunes through CTEs, subqueries and joins', async () => {
  const db = await metrics("partition_keys 'host'");
  for (const sql of [
    "WITH c AS (SELECT host AS h, n FROM m) SELECT sum(n) FROM c WHERE h = 'db1'",
    "FROM (SELECT host, count(*) FROM m GROUP BY host) WHERE host = 'db1'",
    "FROM range(3) LEFT JOIN m ON n = range AND m.host = 'db1'",
  ])
    expect((await db.sql(sql)).stats.partitionsRead, sql).toBe(1);
});

test('EXPLAIN says what was pruned, and by which predicate', async () => {
  const db = await metrics("partition_keys 'host', row_keys 'ts', chunk_size 120");
  const query = "SELECT n FROM m WHERE host = 'db1' AND ts < '2026-01-28'";
  const plan = (await rows(db, `EXPLAIN ${query}`)).join('\n');
  expect(plan).toContain('partitions: 1 of 4\n  chunksets: 1 of 8');
  expect(plan).toContain("pruned by partition key: 3 partitions, 6 chunksets, with host = 'db1'");
  expect(plan).toMatch(/pruned by key range: 0 partitions, 4 chunksets, with ts </);
  expect((await rows(db, `EXPLAIN ANALYZE ${query}`)).at(-1)[0]).toMatch(/^result: 24 rows in/);
});

async function wideStore(files) {
  const store = memoryStore();
  const db = await openForTest(store, { fileRows: 400_000 / files });
  await db.sql(`CREATE TABLE t OPTIONS (partition_keys 'p', chunk_size 20000) AS
    SELECT range // 20000 AS p, hash(range) >> 1 AS a, hash(-range) >> 1 AS b FROM range(400000); FLUSH TABLE t`);
  return { store, bytes: (await db.describe('t')).bytes, writer: db };
}

test('only the needed columns and row groups are fetched, and only once', async () => {
  const { store, bytes } = await wideStore(1);
  const db = await openForTest(store);
  const share = async (sql) => (await db.sql(sql)).stats.bytesFetched / bytes;
  expect(await share('SELECT count(*) FROM t')).toBeLessThan(0.01);
  expect(await share('SELECT max(a % 7) FROM t WHERE p = 10')).toSatisfy((part) => part > 0.02 && part < 0.06);
  expect(await share('SELECT max(b % 7) FROM t')).toBeCloseTo(0.5, 1);
  expect(await share('SELECT min(b % 7) FROM t')).toBe(0);
});

test('the cache stays within its bound, even after a query that needs more', async () => {
  const [{ store, bytes, writer }, tempDir] = [await wideStore(10), tempFolder()];
  const db = await openForTest(store, { tempDir, cacheBytes: Math.round(bytes / 4) });
  const sql = 'SELECT sum(a % 7 + b % 7) FROM t';
  expect(await value(db, sql)).toBe(await value(writer, sql));
  const files = readdirSync(tempDir, { recursive: true }).map((name) => statSync(join(tempDir, name)));
  const held = files.reduce((total, file) => total + (file.isFile() ? file.size : 0), 0);
  expect(held / bytes).toSatisfy((part) => part > 0.1 && part <= 0.25);
});

test('a U+FEFF that starts a value stays in results, keys and bounds', async () => {
  const db = await openForTest();
  const marked = '\ufeffa';
  const keys = { create: true, partitionKeys: ['k'], rowKeys: ['v'] };
  await db.write(
    't',
    [
      { k: marked, v: marked },
      { k: 'a', v: 'a' },
    ],
    keys,
  );
  await db.flush('t');
  await db.write('t', [{ k: marked, v: marked }]);
  for (const column of ['k', 'v'])
    expect(await rows(db, `SELECT k, [v] FROM t WHERE ${column} = $1`, { params: [marked] })).toEqual([
      [marked, [marked]],
    ]);
});
