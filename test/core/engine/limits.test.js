import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { memoryStore } from '../../../dist/packages/filo/src/index.js';
import { workspace } from '../../support/commands.js';
import { openEngine, refused, rows, value } from '../../support/databases.js';
import { call, serveForTest, start } from '../../support/servers.js';
import { intercepted } from '../../support/stores.js';

const MB = 1024 * 1024;
const ENDLESS = 'SELECT count(*) FROM range(1e15::BIGINT) WHERE range % 7 = 9';
const names = (count) => Array.from({ length: count }, (_, n) => `c${n}`);

test('a server with little memory refuses whatever is past a limit, and goes on', async () => {
  const env = {
    NODE_OPTIONS: '--max-old-space-size=256',
    FILO_MEMORY_BYTES: `${128 * MB}`,
    FILO_REQUEST_BYTES: `${64 * MB}`,
    FILO_QUERY_MS: '3000',
  };
  const { url, child } = await workspace().serve('', { env });
  const sql = (text) => call(url, 'POST /v1/sql', { sql: text });
  const write = (type, body) => call(url, 'POST /v1/datasets/t/rows?merge_schema=true', body, { 'content-type': type });
  const long = 'x'.repeat(40 * MB);
  const bomb = Buffer.concat(Array(100).fill(gzipSync(Buffer.alloc(20 * MB, '1\n'))));
  await sql('CREATE TABLE t (s STRING)');
  for (const [send, named] of [
    [() => write('text/csv', bomb), 'requestBytes'],
    [() => call(url, 'POST /v1/sql', bomb), 'body is larger'],
    [() => sql(`SELECT ${'1 + '.repeat(2 * MB)}1`), 'SQL is longer'],
    [() => sql(`SELECT ${'('.repeat(MB)}1${')'.repeat(MB)}`), '200 deep'],
    [() => sql(`SELECT ${'1 + '.repeat(50_000)}1`), '1000 deep'],
    [() => sql(`CREATE TABLE wide (${names(5000).map((name) => `${name} INT`)})`), '4096 columns'],
    [() => write('text/csv', `${names(500_000)}\n`), '4096 columns'],
    [() => write('text/csv', ','.repeat(40 * MB)), 'a row may take'],
    [
      () =>
        write(
          'application/x-ndjson',
          names(200_000)
            .map((name) => `{"${name}":1}\n`)
            .join(''),
        ),
      '4096 columns',
    ],
    [() => write('text/csv', `s\n${'a\n'.repeat(200)}${long}\n`), 'line 202: a row may take'],
    [() => write('application/x-ndjson', `{"s":"a"}\n{"s":"${long}"}\n`), 'line 2: a row may take'],
    [() => write('application/json', `[{"s":"${long}"}]`), 'a row may take'],
    [() => sql(`INSERT INTO t SELECT repeat('x', ${17 * MB})`), 'a row may take'],
    [() => sql('SELECT list(range) FROM range(1e9::BIGINT)'), 'memoryBytes'],
    [() => sql(ENDLESS), 'queryMs'],
  ]) {
    const { status, json } = await send();
    expect.soft(json.detail, String(send)).toMatch(named);
    expect.soft(status, String(send)).toBe(413);
    expect
      .soft(
        Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]) / 1024,
        `peak MB after ${send}`,
      )
      .toBeLessThan(1024);
  }
  const { outgoing, answer } = start(url, 'POST /v1/datasets/t/rows', {
    'content-type': 'text/csv',
    'content-length': 65 * MB,
  });
  outgoing.flushHeaders();
  expect((await answer).statusCode).toBe(413);
  outgoing.destroy();
  expect((await sql('SELECT count(*) FROM t')).json.rows).toEqual([[0]]);
});

test('what is large but within the limits works', async () => {
  const db = await openEngine();
  const text = 'é'.repeat(5 * MB);
  await db.importFiles('long', [{ source: Buffer.from(`s\n${text}\n`) }], { create: true });
  await db.write('long', [{ s: text }], { flush: true });
  expect(await value(db, 'SELECT sum(length(s)) FROM long')).toBe(10 * MB);
  await db.write('wide', [Object.fromEntries(names(1500).map((name, n) => [name, n]))], { create: true, flush: true });
  expect((await rows(db, 'FROM wide'))[0]).toHaveLength(1500);
  expect(
    await value(db, `SELECT count(*) FROM wide WHERE c7 IN (${Array.from({ length: 20_000 }, (_, n) => n)})`),
  ).toBe(1);
  expect(await value(db, `${'FROM ('.repeat(100)}SELECT c7 FROM wide${')'.repeat(100)}`)).toBe(7);
});

test('a result too large to hold is refused, but streams', async () => {
  const db = await openEngine('memory:', { resultBytes: MB });
  for (const list of ['range', "repeat('x', 100000)", "[{'a': repeat('x', 100000)}]"])
    await refused(
      db.sql(`SELECT ${list} FROM range(${list === 'range' ? '1e12::BIGINT' : 20})`),
      'too_large',
      'resultBytes',
    );
  let count = 0;
  for await (const { length } of await db.stream('FROM range(1000000)')) count += length;
  expect(count).toBe(1_000_000);
});

describe('a server that is busy answers 429 with Retry-After', () => {
  const isBusy = (answer) =>
    expect(answer).toMatchObject({ status: 429, headers: { 'retry-after': '1' }, json: { code: 'busy' } });

  test('past its concurrent queries, which stall no write, and end when their clients leave', async () => {
    const {
      db,
      url,
      call: ask,
    } = await serveForTest({ db: await openEngine('memory:', { concurrentQueries: 6, threads: 1 }) });
    const running = Array.from({ length: 6 }, () => start(url, 'POST /v1/query'));
    for (const { outgoing, answer } of running)
      answer.catch(() => {}) && outgoing.end(JSON.stringify({ sql: ENDLESS }));
    await expect.poll(() => db.withServices(async ({ scripts }) => scripts.running.size), { timeout: 20_000 }).toBe(6);
    isBusy(await ask('POST /v1/query', { sql: 'SELECT 1' }));
    expect((await ask('POST /v1/datasets/t/rows?create=true', [{ n: 1 }])).status).toBe(200);
    for (const { outgoing } of running) outgoing.destroy();
    await expect.poll(() => db.withServices(async ({ scripts }) => scripts.running.size), { timeout: 20_000 }).toBe(0);
  });

  test.each([{ memtableRows: 2 }, { memtableBatches: 2 }])('to a writer at %j, until the flush', async (limit) => {
    const { db, call: ask } = await serveForTest({
      db: await openEngine('memory:', { ...limit, autoMaintenance: false }),
    });
    const write = (key) => ask('POST /v1/datasets/t/rows?create=true', [{ n: 1 }], { 'idempotency-key': key });
    for (const key of ['a', 'b', 'b']) expect((await write(key)).status).toBe(200);
    isBusy(await write('c'));
    await db.flush('t');
    await write('c');
    expect(await value(db, 'SELECT count(*) FROM t')).toBe(3);
  });
});

test("a reader that stalls gives up its place when the query's time is over", async () => {
  const db = await openEngine('memory:', { concurrentQueries: 1, queryMs: 1000 });
  const stalled = await db.stream('FROM range(1e12::BIGINT)');
  await expect.poll(() => value(db, 'SELECT 1'), { timeout: 20_000 }).toBe(1);
  await refused(stalled[Symbol.asyncIterator]().next(), 'too_large', 'queryMs');
});

test('a write that commits after its deadline is acknowledged, and holds no place', async () => {
  const control = new AbortController();
  const store = intercepted(memoryStore(), {
    append(call) {
      if (armed) control.abort();
      return call();
    },
  });
  let armed = false;
  const db = await openEngine(store, { concurrentQueries: 1 });
  await db.sql('CREATE TABLE t (n INT)');
  armed = true;
  const unread = await db.stream('INSERT INTO t VALUES (1)', { signal: control.signal });
  expect(await rows(db, 'FROM t')).toEqual([[1]]);
  let batches = 0;
  for await (const _ of unread) batches++;
  expect([control.signal.aborted, batches]).toEqual([true, 1]);
});

test('a script that has written is not told to come again', async () => {
  const db = await openEngine(memoryStore(), { memtableBatches: 2, autoMaintenance: false });
  await db.sql('CREATE TABLE t (n INT); INSERT INTO t VALUES (0)');
  await refused(db.sql('INSERT INTO t VALUES (1); INSERT INTO t VALUES (2)'), 'conflict', 'stopped at statement 2');
  await refused(db.sql('SELECT 1; INSERT INTO t VALUES (2)'), 'busy', 'memtableBatches');
  expect(await rows(db, 'FROM t ORDER BY n')).toEqual([[0], [1]]);
});
