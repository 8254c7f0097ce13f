import { cpSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { tableFromIPC } from 'apache-arrow';
import { readParquet } from 'parquet-wasm/node';
import { describe, expect, test } from 'vitest';
import { limits } from '../../../dist/packages/core/src/common/limits.js';
import { encodeFrame } from '../../../dist/packages/core/src/table/log/frame.js';
import { folderStore, memoryStore } from '../../../dist/packages/filo/src/index.js';
import {
  openEngine,
  openForTest,
  openWithClock,
  refused,
  rows,
  tempFolder,
  testClock,
  value,
} from '../../support/databases.js';
import { withLimits } from '../../support/limits.js';
import { seeded } from '../../support/random.js';
import { SMALL_INDEXES } from '../../support/small-indexes.js';
import { intercepted, objectKeys } from '../../support/stores.js';

const QUIET = { autoMaintenance: false };

const stateOf = (db, name = 't', database = 'filodb') =>
  db.withServices(async ({ catalog }) => (await catalog.find({ database, name, version: 0 })).head.state);

const share = (db) => db.withServices(({ wakeUps }) => wakeUps.answer({ dataset: 't', matches: true }, () => false));

const matchKeys = async (store) => (await objectKeys(store)).filter((key) => key.includes('/matches/'));

test('the hash is the one that stored indexes were made with', async () => {
  const texts = "hash('a'), hash('eight by'), hash('a text of more than twelve bytes é'), hash('')";
  const others = "hash(-1), hash(-1::BIGINT), hash(1.5::DOUBLE), hash(true), hash(NULL), hash(1, 'a', 2)";
  const times =
    "hash(DATE '2026-01-01'), hash(TIMESTAMP '2026-01-01'), hash(1.5::DECIMAL(4,1)), hash(1.5::DECIMAL(30,1))";
  const all = `SELECT md5(to_json([${texts}, ${others}, ${times}])::VARCHAR)`;
  expect(await value(await openForTest(), all), 'if DuckDB has changed its hash, raise KEY_HASH').toBe(
    '1c83ff6037b1ec55e069f8976cb68789',
  );
});

describe('a file with an index', () => {
  const TYPED = `SELECT md5(n::VARCHAR) AS id, CASE WHEN n % 5 > 0 THEN (hash(n) % 1000)::INT - 500 END AS small,
    (hash(n, 1) >> 32)::BIGINT - 2147483648 AS wide, ((hash(n, 2) >> 32)::BIGINT - 2147483648)::INT AS int,
    (hash(n, 3)::HUGEINT - 9223372036854775808)::BIGINT AS long, -9007199254740991 + n AS edge,
    CASE n % 97 WHEN 0 THEN 'NaN'::DOUBLE WHEN 1 THEN NULL ELSE n / 7 END AS double, CASE WHEN n % 3 > 0 THEN n % 2 = 0 END AS bool,
    ['', 'é😀', NULL, 'plain'][n % 4 + 1] AS few, CASE WHEN n % 11 > 0 THEN repeat('x', n % 40) || n END AS many, NULL::INT AS none,
    TIMESTAMP '1969-06-01' + to_microseconds((hash(n, 4) >> 18)::BIGINT) AS ts, DATE '1960-01-01' + n::INT AS day,
    (n / 8)::DECIMAL(9,3) AS d9, (-n * 1234567.5)::DECIMAL(18,1) AS d18, (n * 10000000000000000000000::HUGEINT)::DECIMAL(38,0) AS d38
    FROM range(40000) r(n)`;

  test('gives back every value, in a scan, by key, and to another reader of Parquet', async () => {
    const folder = tempFolder();
    const db = await openEngine(folder, QUIET);
    await db.sql(`CREATE TABLE t OPTIONS (row_keys 'id', chunk_size 16384) AS ${TYPED}; FLUSH TABLE t`);
    const [file] = (await stateOf(db)).files;
    expect([file.rowGroups.length, file.keyIndex.table.segments.length]).toEqual([3, 1]);
    const cold = await openForTest(folder, QUIET);
    const where = `WHERE id IN (${[...Array(50).keys()].map((n) => `md5('${n * 797}')`)})`;
    expect(await rows(cold, `FROM t ${where} ORDER BY id`)).toEqual(
      await rows(db, `FROM (${TYPED}) ${where} ORDER BY id`),
    );
    expect((await rows(cold, `EXPLAIN FROM t ${where}`)).flat()).toContain(
      '  key index: only the rows of 50 keys are read',
    );
    expect(await rows(cold, `(FROM t EXCEPT ALL ${TYPED}) UNION ALL (${TYPED} EXCEPT ALL FROM t)`)).toEqual([]);
    expect((await cold.check('t')).faults).toEqual([]);

    const other = tableFromIPC(readParquet(readFileSync(join(folder, 'objects', file.blob.key))).intoIPCStream());
    const ours = await rows(
      db,
      'SELECT id, small, wide::VARCHAR, long::VARCHAR, edge::VARCHAR, bool, few, many FROM t ORDER BY id',
    );
    const theirs = [1, 2, 3, 5, 6, 8, 9, 10].map((id) =>
      [...other.getChild(`c${id}`)].map((cell) => (typeof cell === 'bigint' ? String(cell) : cell)),
    );
    expect(JSON.stringify(ours.map((_, row) => theirs.map((column) => column[row])))).toBe(JSON.stringify(ours));
  });

  test('takes under 16 bytes a key, and is left out where keys only rise', async () => {
    const db = await openEngine('memory:', QUIET);
    await db.sql(`CREATE TABLE t OPTIONS (row_keys 'id') AS SELECT (hash(n) >> 1)::BIGINT AS id FROM range(20000) r(n); FLUSH TABLE t;
      CREATE TABLE rising OPTIONS (row_keys 'id') AS SELECT n AS id FROM range(20000) r(n); FLUSH TABLE rising`);
    const [{ bytes, rowGroups, keyIndex }] = (await stateOf(db)).files;
    expect(keyIndex.table).toBeDefined();
    expect((bytes - rowGroups[0].extents[0][1]) / 20000).toBeLessThan(8);
    expect((await stateOf(db, 'rising')).files[0].keyIndex).toBeUndefined();
  });
});

describe.each([
  ["row_keys 'id'", false],
  ["row_keys 'id', sequence_column 'q'", true],
  ["unique_key 'id', partition_keys 'p', sort_keys 'n', sequence_column 'q'", true],
])('with %s', (options, isSequenced) => {
  test.each([1, 4])('a hash of %i bits replaces no row of another key', async (keyHashBits) => {
    withLimits({ ...SMALL_INDEXES, keyPageRows: 16, pageRows: 64, keyHashBits });
    const [random, store, model] = [seeded(keyHashBits), memoryStore(), new Map()];
    const db = await openEngine(store, QUIET);
    await db.sql(`CREATE TABLE t (id TEXT, p INT, q INT, n INT) OPTIONS (${options})`);
    let n = 0;
    for (const size of [900, 5, 1, 30, 8, 3, 40, 2]) {
      const batch = random.times(size, () => ({
        id: `k${random.below(1000)}`,
        p: random.below(3),
        q: random.pick([null, 1, 2, 3]),
        n: n++,
      }));
      for (const row of batch)
        if (!isSequenced || !((model.get(row.id)?.q ?? 0) > (row.q ?? 0))) model.set(row.id, row);
      await db.write('t', batch, { flush: size >= 40 });
      if (size % 2) await share(db);
      const reader = size === 3 ? await openForTest(store, QUIET) : db;
      const ids = [batch[0].id, `k${random.below(1000)}`, 'none'];
      const expected = (passes) =>
        [...model.values()]
          .filter(passes)
          .map((row) => row.n)
          .sort((a, b) => a - b);
      const found = async (where) => (await rows(reader, `SELECT n FROM t WHERE ${where} ORDER BY n`)).flat();
      expect(await found(`id IN ('${ids.join("', '")}')`)).toEqual(expected(({ id }) => ids.includes(id)));
      expect(await found('p = 1')).toEqual(expected(({ p }) => p === 1));
      expect(await found('true')).toEqual(expected(() => true));
    }
    expect((await stateOf(db)).files.map(({ keyIndex }) => keyIndex.table.hashBits)).toEqual([
      keyHashBits,
      keyHashBits,
    ]);
    expect((await db.check('t')).faults).toEqual([]);
  });
});

test('a key is found whatever it holds', async () => {
  withLimits(SMALL_INDEXES);
  const db = await openForTest('memory:', QUIET);
  await db.sql(
    "CREATE TABLE t (s TEXT, d DOUBLE, ts TIMESTAMP, m DECIMAL(30,2), n INT) OPTIONS (unique_key 's,d,ts,m')",
  );
  const keys = ['', 'a', 'a\0', 'a\0b', "it's", '\ufeffa', '😀', 'x'.repeat(999)].map((s, n) => ({
    s,
    d: [0, 0.1, -1e300, 5e-324][n % 4],
    ts: ['0001-01-01T00:00:00Z', '1969-12-31T23:59:59.999999Z', '9999-12-31T00:00:00.000001Z'][n % 3],
    m: ['-0.01', '1234567890123456789012345678.90'][n % 2],
  }));
  await db.write(
    't',
    keys.map((key) => ({ ...key, n: -1 })),
    { flush: true },
  );
  await db.write('t', keys.map((key, n) => ({ ...key, n })).slice(2));
  for (const [n, { s, d, ts, m }] of keys.entries()) {
    const sql = `SELECT n FROM t WHERE s = $1 AND d = '${d}' AND ts = '${ts}' AND m = '${m}'`;
    expect(await rows(db, sql, { params: [s] })).toEqual([[n < 2 ? -1 : n]]);
    expect(String(await rows(db, `EXPLAIN ${sql}`, { params: [s] }))).toMatch('key index');
  }
});

describe('a table of random keys', () => {
  const change = (count, n) => Array.from({ length: count }, (_, at) => ({ id: String(at * 1009), n }));

  async function loaded() {
    const store = memoryStore();
    const db = await openEngine(store, QUIET);
    await db.sql(`CREATE TABLE t OPTIONS (row_keys 'id') AS
      SELECT CASE WHEN n % 1009 = 0 THEN n::VARCHAR ELSE md5(n::VARCHAR) END AS id, 0 AS n FROM range(200000) r(n); FLUSH TABLE t`);
    /** The share of the table that a new engine reads for this work. */
    const cost = async (work) => {
      let bytes = 0;
      const get = async (call) => {
        const parts = await call();
        for (const part of parts ?? []) bytes += part.length;
        return parts;
      };
      const cold = await openEngine(intercepted(store, { get }), { flushAfterMs: 1e9 });
      await work(cold);
      await cold.close();
      return bytes / (await db.describe('t')).bytes;
    };
    return { store, db, cost };
  }

  test('is read and written in proportion to the keys, and each batch is matched once', async () => {
    const { store, db, cost } = await loaded();
    const lookUp = (n) => async (cold) =>
      expect(await rows(cold, 'SELECT n FROM t WHERE id = $1', { params: ['1009'] })).toEqual([[n]]);
    const total = async (cold) => expect(await rows(cold, 'SELECT count(*), sum(n) FROM t')).toEqual([[200000, 10]]);
    expect(await cost(lookUp(0))).toBeLessThan(0.03);
    const { commit } = await db.describe('t');
    expect(await cost((cold) => cold.write('t', change(10, 1)))).toBeLessThan(0.05);
    expect([(await matchKeys(store)).length, (await db.describe('t')).commit]).toEqual([1, commit + 1]);
    expect(await cost(lookUp(1))).toBeLessThan(0.03);
    expect(await cost(total)).toBeLessThan(0.002);
    expect(await cost((cold) => cold.flush('t'))).toBeLessThan(0.002);
    expect(await matchKeys(store)).toEqual([]);
    await total(db);
    expect(
      await cost((cold) => cold.sql("UPDATE t SET n = 5 WHERE id IN ('0', '2018'); DELETE FROM t WHERE id = '100900'")),
    ).toBeLessThan(0.05);
    expect(await rows(db, 'SELECT count(*), sum(n) FROM t')).toEqual([[199999, 18]]);
  });

  test('does without a stored match that is damaged, and check finds one that is wrong', async () => {
    const { store, db } = await loaded();
    await db.write('t', change(10, 1));
    await share(db);
    const [[key], { files, memtable }] = [await matchKeys(store), await stateOf(db)];
    const holding = (bytes) =>
      openForTest(
        intercepted(store, { get: (call, name) => (name === key ? Promise.resolve([bytes]) : call()) }),
        QUIET,
      );
    expect(await value(await holding(Buffer.from('damaged')), 'SELECT count(*) FROM t')).toBe(200000);
    expect((await db.check('t')).faults).toEqual([]);
    const wrong = encodeFrame({
      matches: { [`${files[0].id} ${memtable[0].id}`]: { superseded: [1], late: [], lostTo: [] } },
    });
    expect((await (await holding(wrong)).check('t')).faults).toEqual([
      expect.stringContaining('key matches that do not fit'),
    ]);
  });
});

test('a lookup of keys that many batches hold reads their merged runs', async () => {
  const db = await openForTest('memory:', { ...QUIET, memoryBytes: 128e6 });
  await db.sql(
    "CREATE TABLE t OPTIONS (row_keys 'id') AS SELECT n::VARCHAR AS id, 0 AS n, n AS a, n AS b FROM range(9000) r(n); FLUSH TABLE t",
  );
  const ids = Array.from({ length: 250 }, (_, n) => String(n + 1));
  for (const id of ids)
    await db.write('t', [
      { id, n: 1, a: 0, b: 0 },
      { id: '0', n: Number(id) },
    ]);
  expect(await rows(db, `SELECT count(*), sum(n + a + b) FROM t WHERE id IN ('${ids.join("', '")}')`)).toEqual([
    [250, 250],
  ]);
  expect(await rows(db, "SELECT n FROM t WHERE id = '0'")).toEqual([[250]]);
});

test('a file of large values gains an index with no sort, and keeps its dead rows and sidecars', async () => {
  const db = await openEngine('memory:', QUIET);
  withLimits({ indexedRows: Infinity });
  await db.sql(`CREATE TABLE t OPTIONS (row_keys 'id') AS SELECT md5(n::VARCHAR) AS id, n, repeat('x', 1000) || n AS text,
    repeat('y', 1000) AS same FROM range(120000) r(n); FLUSH TABLE t; COMPACT TABLE t; DELETE FROM t WHERE n = 1; COMPACT TABLE t;
    DELETE FROM t WHERE n = 2; CREATE PROJECTION p AS SELECT sum(n) FROM t`);
  const [before] = (await stateOf(db)).files;
  limits.indexedRows = 8192;
  await db.maintain();
  const [after] = (await stateOf(db)).files;
  expect([before.rowGroups.length, after.rowGroups.length > 1, after.skip, after.derived]).toEqual([
    1,
    true,
    before.skip,
    before.derived,
  ]);
  expect([after.pages[2].rows < 300, after.bytes < 2 * before.bytes]).toEqual([true, true]);
  const sql = "SELECT n, text = repeat('x', 1000) || n, length(same) FROM t WHERE id IN (md5('1'), md5('2'), md5('3'))";
  expect([await rows(db, sql), String(await rows(db, `EXPLAIN ${sql}`))]).toEqual([
    [[3, true, 1000]],
    expect.stringMatching('key index'),
  ]);
  expect((await db.check('t')).faults).toEqual([]);
});

test('damage to an index is found by a lookup and by check', async () => {
  const folder = tempFolder();
  const db = await openEngine(folder, QUIET);
  await db.sql(
    "CREATE TABLE t OPTIONS (row_keys 'id') AS SELECT md5(n::VARCHAR) AS id, n FROM range(20000) r(n); FLUSH TABLE t",
  );
  const [{ blob, keyIndex, pages, rowGroups }] = (await stateOf(db)).files;
  const path = join(folder, 'objects', blob.key);
  const whole = readFileSync(path);
  for (const [offset, length] of [keyIndex.table.segments[0], pages[0].directory, rowGroups[0].extents[0]]) {
    writeFileSync(path, Buffer.from(whole).fill(7, offset, offset + length));
    const cold = await openForTest(folder, QUIET);
    await refused(cold.sql("FROM t WHERE id = md5('7')"), 'corrupt', 'fail their checksum');
    expect((await cold.check('t')).faults).toEqual([expect.stringContaining('fail their checksum')]);
  }
});

test('a cached index whose bits have rotted hides no key', async () => {
  const db = await openEngine('memory:', QUIET);
  await db.sql(
    "CREATE TABLE t OPTIONS (row_keys 'id') AS SELECT md5(n::VARCHAR) AS id FROM range(20000) r(n); FLUSH TABLE t",
  );
  const [{ bytes, keyIndex }] = (await stateOf(db)).files;
  const [[offset, length], cache] = [keyIndex.table.segments[0], await db.withServices(({ tables }) => tables.cache)];
  const slot = [...cache.slots.values()].find(({ path }) => statSync(path).size === bytes);
  writeFileSync(slot.path, readFileSync(slot.path).fill(0, offset, offset + length));
  // Rot leaves the file's size and time alone.
  slot.stamp = undefined;
  const sql = "SELECT count(*) FROM t WHERE id = md5('7')";
  await refused(db.sql(sql), 'unavailable', 'damaged');
  expect(await value(db, sql)).toBe(1);
});

test('check finds an index that does not fit its keys', async () => {
  withLimits(SMALL_INDEXES);
  const db = await openEngine('memory:', QUIET);
  await db.sql("CREATE TABLE t OPTIONS (row_keys 'id') AS SELECT n::VARCHAR AS id FROM range(50) r(n); FLUSH TABLE t");
  await db.withServices(async ({ catalog }) => {
    const { log, head } = await catalog.find({ database: 'filodb', name: 't', version: 0 });
    const [file] = head.state.files;
    const add = [{ ...file, keyIndex: { hash: 1, table: { ...file.keyIndex.table, hashBits: 30 } } }];
    await log.commit(() => ({ kind: 'rewrite', operation: 'compact', rows: 50, remove: [file.id], add, skips: [] }));
  });
  expect((await db.check('t')).faults).toEqual([expect.stringContaining('key index that does not fit')]);
});

test('a table of the first release gains its index in ordinary maintenance, and stays in its format', async () => {
  withLimits(SMALL_INDEXES);
  const copy = tempFolder();
  cpSync('test/fixtures/format-1/store', copy, { recursive: true });
  const { nowMs } = JSON.parse(readFileSync('test/fixtures/format-1/expected.json', 'utf8'));
  const store = folderStore(copy);
  const formats = new Set();
  const append = (call, _, __, bytes) => formats.add(JSON.parse(gunzipSync(bytes)).format) && call();
  const db = await openWithClock(testClock(new Date(nowMs).toISOString()), intercepted(store, { append }), QUIET);
  const indexed = async () => [
    ...new Set((await stateOf(db, 'typed', 'shop')).files.map(({ keyIndex }) => Boolean(keyIndex?.table))),
  ];
  const before = await rows(db, 'FROM shop.typed ORDER BY ALL');
  expect(await indexed()).toEqual([false]);
  await db.maintain();
  expect([await indexed(), [...formats]]).toEqual([[true], [1]]);
  expect(await rows(db, 'FROM shop.typed ORDER BY ALL')).toEqual(before);
  await db.sql('INSERT INTO shop.typed SELECT * REPLACE (9 AS q) FROM shop.typed WHERE i < 9; FLUSH TABLE shop.typed');
  expect(await value(db, 'SELECT count(*) FROM shop.typed')).toBe(before.length);
  expect((await db.check('typed', { database: 'shop' })).faults).toEqual([]);
});
