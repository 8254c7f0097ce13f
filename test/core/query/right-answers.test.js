// Small queries that each stand for a kind of wrong answer or needless refusal.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { open } from '../../../dist/packages/filo/src/index.js';
import { openForTest, openWithClock, refused, rows, testClock, value } from '../../support/databases.js';

const NOON = '2026-01-01T12:00:00+02:00';
const TIMES = "(k INT, ts TIMESTAMP, s STRING) VALUES (10, '2026-01-01 10:00', 'x'), (12, '2026-01-01 12:00', 'y')";

let db;
beforeAll(async () => {
  db = await open('memory:', { autoMaintenance: false });
  await db.sql('CREATE DATABASE db');
});
afterAll(() => db.close());

const names = async (sql, options) => (await db.sql(sql, options)).columns.map(({ name }) => name);

describe.each(['unflushed', 'flushed'])('%s', (state) => {
  /** `spec` is `(columns) [OPTIONS (…)] VALUES …`, or a SELECT in the place of VALUES. */
  async function table(spec, name = 't') {
    const [, columns, source] = /^(.*?) ((?:VALUES|SELECT) .*)$/s.exec(spec);
    await db.sql(`DROP TABLE IF EXISTS ${name}; CREATE TABLE ${name} ${columns}; INSERT INTO ${name} ${source}`);
    if (state === 'flushed') await db.flush(name);
  }

  describe('a time with an offset or a zone', () => {
    test('means its instant wherever it stands', async () => {
      await table(TIMES);
      const places = [
        '@ IS NULL OR ts = @',
        'ts IN (@, NULL)',
        'ts = coalesce(@, ts)',
        'greatest(ts, @) = @',
        'CASE ts WHEN @ THEN true END',
        'ts = (SELECT @)',
        "ts = @ || ''",
        'ts = ANY ([@]::TIMESTAMP[])',
        'ts IN (FROM range(@::TIMESTAMP, @::TIMESTAMP + INTERVAL 1 HOUR, INTERVAL 1 HOUR))',
        '(ts, k) = (@, 10)',
        '(ts, k) < (@, 11)',
        '{a: ts} = {a: @}',
        "date_diff('hour', @, ts) = 0",
        'ts = to_json(@::TEXT)::TIMESTAMP',
        `ts = from_json(to_json({a: @}), '{"a": "TIMESTAMP"}').a`,
        'EXISTS (FROM (SELECT @ AS text) WHERE text = ts)',
        'k IN (SELECT k FROM t JOIN (SELECT @ AS ts) USING (ts))',
        'nullif(@, ts) IS NULL',
        'NOT (ts, k) <> (@::TEXT, 10)',
        '(k, (ts, 1)) = (10, (@, 1))',
        '[(ts, k)] = [(@, 10)]',
        '{k: k, ts: ts} = {ts: @, k: 10}',
        "t = {k: 10, ts: @, s: 'x'}",
        '(ts, k) = (SELECT (@, 10))',
        "[ts] = string_split(@, ',')",
        "ts = ifnull(@ || '', '')",
        'ts = to_json(@::TEXT)::TIMESTAMP(0)',
        "ts = (string_split(@, ',')::TIMESTAMP_S[])[1]",
        'ts = (MAP {1: @}::MAP(INT, TIMESTAMP))[1]',
        `ts = to_json({a: @}).from_json('{"a": "timestamp(3)"}').a`,
        'ts IN (SELECT ([@]::TIMESTAMP[])[1] GROUP BY ([@]::TIMESTAMP[])[1])',
        'ts IN (SELECT TRY_CAST(x AS TIMESTAMP) FROM (SELECT @ AS x) GROUP BY TRY_CAST(x AS TIMESTAMP))',
        "hour(ts) = 10 + date_diff('hour', TRY_CAST('2026-01-01T11:00+01' AS TIMESTAMP), @)",
        "hour(ts) = 12 + date_diff('hour', nullif(TIMESTAMP '2026-01-01 12:00', @), @)",
        'ts IN (SELECT (SELECT @)::TIMESTAMP GROUP BY 1)',
      ];
      for (const place of places) {
        const sql = `SELECT k FROM t WHERE ${place}`;
        expect(await rows(db, sql.replaceAll('@', `'${NOON}'`)), place).toEqual([[10]]);
        expect(await rows(db, sql.replaceAll('@', '$1'), { params: [NOON] }), place).toEqual([[10]]);
      }
    });

    test('means its instant however it is spelt, in a DELETE too', async () => {
      const spellings = ['2026-01-01 12:00+02', '2026-01-01 05:00:00.000 -0500', '2026-01-01 11:00:00 Europe/Madrid'];
      for (const text of [NOON, '2026-01-01T10:00Z', ...spellings]) {
        await table(TIMES);
        await db.sql('DELETE FROM t WHERE $1 IS NULL OR ts = $1', { params: [text] });
        await db.sql("INSERT INTO t VALUES (1, $1, 'new'); UPDATE t SET ts = $1 WHERE k = 12", { params: [text] });
        expect(await rows(db, 'SELECT k, hour(ts) FROM t ORDER BY k'), text).toEqual([
          [1, 10],
          [12, 10],
        ]);
      }
    });

    test("in a column of text is cast row by row, and one row's zone does not pass to the next", async () => {
      await table(
        `(k INT, s STRING) VALUES (1, '2026-01-01 11:00:00 Europe/Madrid'), (2, '2026-01-01 10:00:00'), (3, '${NOON}')`,
      );
      const instants = [['2026-01-01T10:00:00.000Z']];
      for (const cast of [
        "COLUMNS('s')::TIMESTAMP",
        'unnest(list(s ORDER BY k)::TIMESTAMP[])',
        'to_json(s)::TIMESTAMP',
      ])
        expect(await rows(db, `SELECT DISTINCT ${cast} FROM t`), cast).toEqual(instants);
      const joined = "FROM (SELECT TIMESTAMP '2026-01-01 10:00' AS s) JOIN t USING (s)";
      await refused(db.sql(joined), 'invalid', 'cast that text to TIMESTAMP in a subquery');
      for (const type of ['TIMESTAMP', 'TIMESTAMPTZ', 'TIMESTAMP(3)'])
        expect(await rows(db, `SELECT DISTINCT s::${type} FROM t`), type).toEqual([['2026-01-01T10:00:00.000Z']]);
    });

    test('is not looked for at the cost of a query whose text has none', async () => {
      await table("(s STRING, ts TIMESTAMP) VALUES ('2026-01-01 10:00:00', '2026-01-01 10:00:00')");
      const queries = [
        "SELECT ts::TEXT FROM t WHERE ts = ifnull(s, '') AND ts::TIME = '10:00'",
        'SELECT ts::TEXT FROM t JOIN (SELECT s AS ts FROM t) USING (ts)',
        'SELECT list(DISTINCT s::TIMESTAMP ORDER BY s::TIMESTAMP)[1]::TEXT FROM t',
        'SELECT DISTINCT value::TEXT FROM (UNPIVOT t ON s::TIMESTAMP, ts)',
        'SELECT max(s::TIMESTAMP::TEXT) FROM t GROUP BY ROLLUP (s::TIMESTAMP), ROLLUP (s::timestamp) LIMIT 1',
        "SELECT coalesce(*COLUMNS('^s$'))::TIMESTAMP::TEXT FROM t WHERE ts = cast_to_type(s, ts)",
        `SELECT from_json(to_json({a: s}), '{"a": "TIMESTAMP"}').a::TEXT FROM t`,
      ];
      for (const sql of queries) expect(await rows(db, sql), sql).toEqual([['2026-01-01 10:00:00']]);
      await db.sql('CREATE PROJECTION p AS SELECT s::TIMESTAMP::TEXT::TIMESTAMP, count(*) FROM t GROUP BY 1');
    });

    test('is found where the whole query cannot be bound as it stands', async () => {
      await table(TIMES);
      const filtered = "FROM t WHERE greatest(ts, '2026-01-01T12:00+02') = least(ts, '2026-01-01T10:00Z')";
      expect(await rows(db, `SELECT x FROM (PIVOT (${filtered}) ON s USING sum(k))`)).toEqual([[10]]);
      expect(await rows(db, `SELECT sum(k ORDER BY $1) ${filtered}`, { params: ['any'] })).toEqual([[10]]);
    });

    test("is an instant among a PIVOT's values", async () => {
      await table(TIMES);
      for (const list of [`TIMESTAMP '${NOON}'`, `'${NOON}'`, `'${NOON}'::TIMESTAMP`])
        expect(await rows(db, `PIVOT (SELECT k, ts FROM t) ON ts IN (${list}) USING sum(k)`), list).toEqual([[10]]);
    });

    test('stays as given where it is text, and changes no name and no other value', async () => {
      await table(TIMES);
      const sql = 'SELECT $1::TIMESTAMP, $1::TEXT, ts::TEXT FROM t WHERE ts = $1';
      expect(await rows(db, sql, { params: [NOON] })).toEqual([
        ['2026-01-01T10:00:00.000Z', NOON, '2026-01-01 10:00:00'],
      ]);
      expect((await names(sql, { params: [NOON] }))[0]).toBe('CAST($1 AS TIMESTAMP)');
      expect(await names(`SELECT ts = '${NOON}' FROM t`)).toEqual([`(ts = '${NOON}')`]);
    });

    test('is the same time in each repeat of a key or an aggregate', async () => {
      await table(TIMES);
      const unless = `nullif(ts, '${NOON}')`;
      expect(await rows(db, `SELECT ${unless} FROM t WHERE k = 10 GROUP BY ${unless}`)).toEqual([[null]]);
      const [key, count] = [`ts = '${NOON}'`, `count(*) FILTER (ts > '${NOON}')`];
      const sql = `SELECT ${key}, ${count}, ${count} FROM t GROUP BY GROUPING SETS ((${key}), (${key}, k)) ORDER BY ALL`;
      expect(await rows(db, sql)).toEqual([
        [false, 1, 1],
        [false, 1, 1],
        [true, 0, 0],
        [true, 0, 0],
      ]);
    });
  });

  test("a zone applied to a timestamp gives that zone's clock", async () => {
    await table("(ts TIMESTAMP) VALUES ('2026-07-01T22:30:00Z')");
    const [clock, midnight] = ['2026-07-02T00:30:00.000Z', '2026-07-01T22:00:00.000Z'];
    const answers = {
      'ts AT TIME ZONE @': clock,
      'timezone(@, ts)': clock,
      '(SELECT z.timezone(ts) FROM (SELECT @ AS z))': clock,
      'ts::TIMESTAMP AT TIME ZONE @': clock,
      "ts AT TIME ZONE upper('utc') AT TIME ZONE @": clock,
      "(SELECT u AT TIME ZONE @ FROM unnest(['2026-07-01T23:30:00+01:00']::TIMESTAMP[]) q(u))": clock,
      'max(ts) AT TIME ZONE @': clock,
      "ts AT TIME ZONE 'UTC' AT TIME ZONE @": clock,
      'epoch_ms(epoch_ms(ts)) AT TIME ZONE @': clock,
      "'2026-07-01T23:30:00+01:00' AT TIME ZONE @": clock,
      '(SELECT u AT TIME ZONE @ FROM (SELECT ts FROM t) q(u))': clock,
      'time_bucket(INTERVAL 1 DAY, ts, @)': midnight,
      "date_trunc('day', ts AT TIME ZONE @) AT TIME ZONE @": midnight,
      "date_trunc('day', ts AT TIME ZONE 'UTC' AT TIME ZONE @) AT TIME ZONE @": midnight,
      "TIMESTAMP '2026-07-02' AT TIME ZONE @": midnight,
    };
    for (const [text, answer] of Object.entries(answers)) {
      expect(await value(db, `SELECT ${text.replaceAll('@', "'Europe/Madrid'")} FROM t`), text).toBe(answer);
      expect(await value(db, `SELECT ${text.replaceAll('@', '$1')} FROM t`, { params: ['Europe/Madrid'] }), text).toBe(
        answer,
      );
    }
    expect(await value(db, "SELECT $1 AT TIME ZONE 'Europe/Madrid'", { params: [new Date('2026-07-01T22:30Z')] })).toBe(
      clock,
    );
  });

  test.each([
    [
      "(d DATE) OPTIONS (partition_keys 'd') VALUES ('2026-01-01')",
      "FROM t WHERE d NOT BETWEEN '2026-01-01 10:00:00' AND TIMESTAMP '2026-02-01'",
    ],
    ["(p STRING) OPTIONS (partition_keys 'p') VALUES ('a')", "FROM t WHERE struct_pack(p) = {p: 'a'}"],
    ['(a INT, b INT) VALUES (1, 2)', 'FROM (SELECT #1, b AS a FROM t) WHERE a = 1'],
    ['(a INT, b INT) VALUES (1, 2)', 'FROM (SELECT a, a, b AS a_1 FROM t) WHERE a_1 = 1'],
  ])('pruning keeps the one row of %s in %s', async (spec, sql) => {
    await table(spec);
    expect(await rows(db, sql)).toHaveLength(1);
  });

  test('a projection changes no answer and no name, and refuses nothing', async () => {
    await table('(a INT, score INT) VALUES (1, 9), (NULL, 9), (1, 5)');
    await db.sql('CREATE PROJECTION p AS SELECT a, score, count(*) FROM t GROUP BY ALL');
    const distinct = await db.sql('SELECT count(*), count(*) FROM t WHERE a = 5 OR a IS DISTINCT FROM 1');
    expect([distinct.rows, distinct.stats.projection]).toEqual([[[1, 1]], 'p']);
    expect(distinct.columns.map(({ name }) => name)).toEqual(['count_star()', 'count_star()']);
    expect(await value(db, 'SELECT max(score, 2) FROM t')).toEqual([9, 9]);
    expect(await value(db, 'SELECT count(*) FROM t USING SAMPLE 100%')).toBe(3);
    expect(await value(db, 'SELECT count(*) FROM t, (FROM range(1) USING SAMPLE 100%)')).toBe(3);
  });

  test('a repeated query keeps its answer', async () => {
    await table('(k INT) SELECT 7 FROM range(10000)');
    for (let run = 0; run < 3; run++) expect(await value(db, 'SELECT sum(k // 2.) FROM t')).toBe(35_000);
  });

  test('a sample gives no group for no rows, takes a call as a method, and hides its weights', async () => {
    await table('(a INT, b INT) VALUES (1, 2), (2, 3)');
    await db.sql("CREATE SAMPLE TABLE s OPTIONS (baseTable 't', qcs 'a')");
    expect(await rows(db, "SELECT 'all', count(*) FROM t WHERE a = 9 GROUP BY 1 WITH ERROR 0.5")).toEqual([]);
    expect(await rows(db, 'SELECT b.sum(), s.b.sum() FROM s')).toEqual([[5, 5]]);
    await refused(db.sql('SELECT count(*), max(to_json(s)::TEXT) FROM s'), 'invalid', 'whole row');
  });

  test('a change sees no hidden column, by the whole row, a star or a position', async () => {
    await table("(a INT, s STRING) VALUES (1, 'x')");
    await db.sql('UPDATE t SET s = to_json(t) WHERE COLUMNS(*) IS NOT NULL');
    expect(await value(db, 'SELECT s FROM t')).toBe('{"a":1,"s":"x"}');
    expect(await value(db, "DELETE FROM t WHERE concat(*COLUMNS(* EXCLUDE (s))) <> '1'")).toBe(0);
    await refused(db.sql('DELETE FROM t WHERE #3 = 0'), 'invalid', 'out of range');
  });

  test('every way to name a table or to pivot it is answered', async () => {
    await table('(a INT, b INT) VALUES (1, 2)', 'db.t');
    await table('(a INT, b INT) VALUES (1, 7)');
    expect(await rows(db, 'TABLE db.t')).toEqual([[1, 2]]);
    expect(await rows(db, 'SELECT db.t.b FROM t', { database: 'db' })).toEqual([[2]]);
    expect(await rows(db, 'SELECT db.t.b, filodb.t.b FROM db.t, filodb.t')).toEqual([[2, 7]]);
    expect(await names('SELECT (SELECT max(a) FROM db.t), db.t.a + 1 FROM db.t')).toEqual([
      '(SELECT max(a) FROM db.t)',
      '(db.t.a + 1)',
    ]);
    for (const sql of ['PIVOT t ON a IN (SELECT 1)', 'PIVOT t ON a IN (SELECT a FROM db.t)', 'PIVOT_WIDER t ON a'])
      expect(await rows(db, `${sql} USING sum(b)`), sql).toEqual([[7]]);
    expect(await rows(db, 'PIVOT (PIVOT t ON a USING sum(b)) ON "1" USING count(*)')).toEqual([[1]]);
    expect(await rows(db, 'SELECT db.t FROM db.t')).toEqual([[{ a: 1, b: 2 }]]);
    expect(await rows(db, 'SELECT column_name FROM (DESCRIBE db.t)')).toEqual([['a'], ['b']]);
    await refused(db.sql("PIVOT t ON a IN (FROM read_csv('x')) USING sum(b)"), 'invalid', 'not allowed');
  });

  test('long lists and wide tables are answered, on the second run too', async () => {
    await table("(x DOUBLE, ts TIMESTAMP) VALUES (0.5, '2026-01-01 10:00'), (0.25, '2026-01-01 12:00')");
    const doubles = Array.from({ length: 10_000 }, (_, index) => index + 0.5);
    expect(await value(db, `SELECT count(*) FROM t WHERE x IN (${doubles})`)).toBe(1);
    const times = Array.from({ length: 3000 }, (_, index) => `'${2026 + index}-01-01T12:00:00+02:00'`);
    expect(await value(db, `SELECT x FROM t WHERE $1 IS NULL OR ts IN (${times})`, { params: ['any'] })).toBe(0.5);
  });
});

test('AT reads the commit at the instant of a time with an offset', async () => {
  const clock = testClock('2026-01-01T09:00:00Z');
  const timed = await openWithClock(clock);
  await timed.sql('CREATE TABLE t AS SELECT 9 AS hour');
  clock.advance(2 * 3_600_000);
  await timed.sql('INSERT OVERWRITE t VALUES (11)');
  clock.advance(2 * 3_600_000);
  for (const time of ['$1', '$1::TIMESTAMP', "($1 || '')::TIMESTAMP", "least(TIMESTAMP '2027-01-01', $1)"])
    expect(
      await rows(timed, `SELECT hour, $1::TEXT FROM t AT (TIMESTAMP => ${time})`, { params: [NOON] }),
      time,
    ).toEqual([[9, NOON]]);
});

test('a value that is spelt larger than the memory is refused before it is made', async () => {
  const small = await openForTest('memory:', { memoryBytes: 64 * 1024 * 1024 });
  for (const huge of [
    "repeat('x', 4000000000)",
    "repeat(repeat('x', 100000), 10 ** 5)",
    "lpad('', 2000000000, 'x')",
    'range(4000000000)',
  ])
    await refused(small.sql(`SELECT ${huge}`), 'too_large', 'memoryBytes');
  expect(await value(small, 'FROM range(4000000000) LIMIT 1')).toBe(0);
});
