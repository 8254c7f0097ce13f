import { once } from 'node:events';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { tableFromArrays } from 'apache-arrow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { FiloError, open } from '../../dist/packages/filo/src/index.js';
import { openForTest, refused, rows, tempFile, value } from '../support/databases.js';
import { FAILS_MIDWAY, serveForTest } from '../support/servers.js';

const columns = (text) => text.split(' ').map((item) => ({ name: item.split(':')[0], type: item.split(':')[1] }));
const SONGS = { columns: columns('id:long title:string'), rowKeys: ['id'] };
const ALL = 'SELECT * FROM songs ORDER BY id';

async function remote() {
  const server = await serveForTest();
  return { ...server, client: await openForTest(server.url) };
}

/** Runs steps on an embedded and a remote database, and expects the same answer or refusal from each. */
async function expectAlike(steps) {
  const pair = [await openForTest(), (await remote()).client];
  const outcomes = [];
  for (const step of steps) {
    const [embedded, viaUrl] = await Promise.all(
      pair.map((db) =>
        step(db).then(
          (answer) => (answer?.toArrow ? { columns: answer.columns, rows: answer.rows } : answer),
          (error) =>
            error instanceof FiloError ? { code: error.code, message: error.message } : Promise.reject(error),
        ),
      ),
    );
    expect.soft(viaUrl, String(step)).toEqual(embedded);
    outcomes.push(viaUrl);
  }
  return outcomes;
}

const refusals = (outcomes) => outcomes.filter((outcome) => outcome?.code);

test('a dataset lives the same life', async () => {
  const outcomes = await expectAlike([
    (db) => db.createDataset('songs', { ...SONGS, partitionKeys: [':hash id 2'] }),
    (db) => db.createDataset('songs', SONGS, { ifNotExists: true }),
    (db) => db.write('songs', [{ id: 2n ** 63n - 1n, title: 'a\n"b"\u2028é' }, { id: 1 }]),
    (db) => db.write('songs', tableFromArrays({ id: BigInt64Array.of(1n, 2n), title: ['x', 'y'] }), { flush: true }),
    (db) => db.write('songs', []),
    (db) => db.write('songs', [{ id: 3, year: 1965 }], { mergeSchema: true }),
    (db) => db.sql(ALL),
    (db) => db.sql('DELETE FROM songs WHERE id = $1; SHOW TABLES', { params: [2] }),
    (db) => db.sql('SELECT * FROM songs WHERE false'),
    (db) => db.flush('songs'),
    (db) => db.compact('songs'),
    (db) => db.vacuum('songs'),
    async (db) => ({ ...(await db.analyze('songs')), bytes: 0 }),
    async (db) => (await db.history('songs', { limit: 3 })).map(({ time: _, ...commit }) => commit),
    async (db) => ({ ...(await db.sql(`${ALL} LIMIT 1`)).stats, elapsedMs: 0, bytesFetched: 0 }),
    (db) => db.write('songs', [{ id: 'one' }], { mode: 'overwrite', resetSchema: true, rowKeys: [] }),
    (db) => db.truncate('songs'),
    (db) => db.describe('songs'),
    (db) => db.createDataset('a/b?#%', SONGS, { database: 'shop', version: 3 }),
    (db) => db.listDatasets({ database: 'shop' }),
    (db) => db.dropDataset('shop.a/b?#%'),
    (db) => db.listDatasets(),
  ]);
  expect(refusals(outcomes)).toEqual([]);
});

test('a write that creates a dataset carries any column name and every option', async () => {
  const names = ['a,b', 'c"d', ' e ', 'f:g', '(h', 'i)', '"j"'];
  const options = {
    create: true,
    columns: [...names.map((name) => ({ name, type: 'decimal(9,2)' })), ...columns('ts:timestamp n:int s:string')],
    rowKeys: ['a,b', 'c"d', 'f:g', ':getOrElse s "x,y"'],
    partitionKeys: [':hash n 4', '(h'],
    ...{ segmentKey: ':round n 10', sequenceColumn: 'ts', chunkSize: 10, bulkWriteMode: false },
    ...{ history: '1h', retention: '2d', timeColumn: 'ts' },
  };
  const outcomes = await expectAlike([(db) => db.write('odd', [], options), (db) => db.describe('odd')]);
  expect(outcomes[1].columns).toEqual(options.columns);
});

test('parameters keep their types', async () => {
  const given = [
    ...[1, 1.5, 2 ** 53, 1e18, -1e300, Number.NaN, Number.NEGATIVE_INFINITY, 5n, 2n ** 63n - 1n, -(2n ** 100n)],
    ...['12n', '9007199254740993', '', true, null, new Date('2026-01-01T10:00:00.5Z'), [1, 2n ** 60n], [new Date(0)]],
  ];
  const outcomes = await expectAlike([
    ...given.map((param) => (db) => db.sql('SELECT $1 AS value, typeof($1) AS type', { params: [param] })),
    (db) => db.sql(`SELECT ${given.map((_, index) => `$${index + 1}`)}`, { params: given }),
  ]);
  expect(refusals(outcomes)).toEqual([]);
});

test('values of every type come back the same, as rows and as Arrow', async () => {
  const sql = `SELECT 1::INT AS a, 9007199254740993 AS b, 'nan'::DOUBLE AS c, 'NaN' AS d, true AS e, 1.50 AS f,
    TIMESTAMP '2026-01-01 10:00:00.000001' AS g, DATE '2026-01-02' AS h, ['inf'::DOUBLE, NULL] AS i, NULL AS j,
    'inf'::FLOAT AS k, {x: 1, y: 'NaN'} AS l, INTERVAL 1 DAY AS m, ['inf'::DOUBLE]::DOUBLE[1] AS n`;
  const outcomes = await expectAlike([
    (db) => db.sql(sql),
    async (db) => String((await db.sql(sql)).toArrow().schema),
    async (db) => String((await db.sql(sql)).toArrow().get(0)),
  ]);
  expect(refusals(outcomes)).toEqual([]);
});

test('refusals have the same codes and words', async () => {
  const bad = tempFile('bad.csv', 'id,title\n1,a\nx,b\n');
  const [, ...outcomes] = await expectAlike([
    (db) => db.createDataset('songs', SONGS),
    (db) => db.createDataset('songs', SONGS),
    (db) => db.createDataset('other', { ...SONGS, rowKeys: ['nope'] }),
    (db) => db.createDataset('other', { ...SONGS, chunkSize: 5n }),
    (db) => db.createDataset('other'),
    (db) => db.describe('..'),
    (db) => db.describe('songs', { version: -1 }),
    (db) => db.describe('songs@4'),
    (db) => db.write('missing', [{ id: 1 }]),
    (db) => db.write('songs', [{ id: 1 }, { id: 1.5 }]),
    (db) => db.write('songs', [{ id: 1 }, { year: 1 }]),
    (db) => db.write('songs', 'rows'),
    (db) => db.write('songs', [], { mdoe: 'append' }),
    (db) => db.importFiles('songs', [bad]),
    (db) => db.importFiles('songs', [`${bad}.missing`]),
    (db) => db.importFiles('songs', [{ source: bad, format: 'xml' }]),
    (db) => db.sql('SELEC 1'),
    (db) => db.sql('-- nothing'),
    (db) => db.sql('DROP TABLE songs', { readOnly: true }),
    ...[[undefined], [new Date(Number.NaN)], [{}], [], 'a'].map((params) => (db) => db.sql('SELECT $1', { params })),
  ]);
  expect(refusals(outcomes)).toEqual(outcomes);
});

test('files, bytes and streams are imported in one commit, or not at all', async () => {
  const files = () => [
    tempFile('a.tsv', 'id\ttitle\n1\ta\n'),
    { source: gzipSync('[{"id":2}]') },
    { source: Readable.from([Buffer.from('id;title\n1;b\n')]), format: 'csv', delimiter: ';' },
  ];
  const { client, db } = await remote();
  await db.createDataset('songs', SONGS);
  const bad = tempFile('bad.csv', 'id\nx\n');
  await refused(client.importFiles('songs', [...files(), bad]), 'invalid', 'bad.csv', 'line 2');
  expect(await rows(db, ALL)).toEqual([]);
  expect(await client.importFiles('songs', files())).toMatchObject({ rows: 3 });
  expect(await rows(db, ALL)).toEqual([
    [1, 'b'],
    [2, null],
  ]);
});

test('an idempotency key is the same key, embedded or remote', async () => {
  const { client, db } = await remote();
  await db.sql('CREATE TABLE log (n INT)');
  const keys = ['a b', 'a%20b', '%"a%20b"', ' a', 'a', 'é'.repeat(256)];
  for (const idempotencyKey of keys) {
    const first = await client.write('log', [{ n: 1 }], { idempotencyKey });
    expect(await db.write('log', [{ n: 1 }], { idempotencyKey })).toEqual(first);
  }
  expect(await value(db, 'SELECT count(*) FROM log')).toBe(keys.length);
});

test('a stream gives every batch, can be left early, and fails if it is cut', async () => {
  const { client } = await remote();
  let count = 0;
  for await (const batch of await client.stream('SELECT * FROM range(300000)')) count += batch.length;
  expect(count).toBe(300_000);
  for await (const _ of await client.stream('SELECT * FROM range(1000000000000)')) break;
  await refused(client.sql(FAILS_MIDWAY), 'unavailable');
});

test('a result is read once, and not after it is closed', async () => {
  const drain = async (stream) => {
    for await (const _ of stream);
  };
  const outcomes = await expectAlike([
    (db) => db.stream('SELECT 1').then((stream) => drain(stream).then(() => drain(stream))),
    (db) => db.stream('SELECT 1').then((stream) => stream.close() ?? drain(stream)),
  ]);
  expect(refusals(outcomes)).toHaveLength(2);
});

test('a signal cancels a query', async () => {
  const { client, db } = await remote();
  const started = vi.spyOn(db, 'stream');
  const stop = new AbortController();
  const running = client.sql('SELECT sum(hash(i)) FROM range(1000000000000) t(i)', { signal: stop.signal });
  await vi.waitFor(() => expect(started).toHaveBeenCalled(), 20_000);
  stop.abort(new Error('enough'));
  await expect(running).rejects.toThrow('enough');
});

test('statements that only read go to /v1/query', async () => {
  const { client, db } = await remote();
  const stream = vi.spyOn(db, 'stream');
  await client.sql('SELECT 1; SHOW TABLES');
  await client.sql('SELECT 1; CREATE TABLE t (a INT)');
  expect(stream.mock.calls.map(([, options]) => options.readOnly)).toEqual([true, false]);
});

test('close waits for the calls that have begun, and refuses later ones', async () => {
  const { client, db } = await remote();
  const part = { source: Buffer.from('id\n1\n') };
  const writing = client.importFiles('log', [part, part], { create: true });
  await client.close();
  expect(await value(db, 'SELECT count(*) FROM log')).toBe(2);
  expect(await writing).toMatchObject({ rows: 2 });
  await refused(client.listDatasets(), 'invalid', 'closed');
});

test('the token is sent, and a refusal is heard even while a large body is on its way', async () => {
  const { url } = await serveForTest({ token: 'secret' });
  expect(await value(await openForTest(url, { token: 'secret' }), 'SELECT 1')).toBe(1);
  const stranger = await openForTest(url, { token: 'wrong' });
  await refused(stranger.importFiles('t', [{ source: Buffer.alloc(32 << 20, 'a') }]), 'invalid', 'token');
  await refused(open(url, { token: 'secret\n' }), 'invalid', 'token');
});

test('a server that is not Filo, or is gone, is unavailable', async () => {
  const other = createServer((request, response) => {
    if (request.method === 'DELETE') response.writeHead(502, { 'content-type': 'application/problem+json' });
    if (request.method === 'PUT') return request.socket.destroy();
    response.end(request.url.startsWith('/v1/sql') ? '{"columns":oops\n' : '<html>');
  });
  await once(other.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => other.close().closeAllConnections());
  const client = await openForTest(`http://127.0.0.1:${other.address().port}`);
  await refused(client.sql('SELECT 1'), 'unavailable');
  await refused(client.sql('DROP TABLE t'), 'unavailable');
  await refused(client.listDatasets(), 'unavailable');
  await refused(client.dropDataset('t'), 'unavailable', '502');
  await refused(client.createDataset('t', SONGS), 'unavailable', 'no answer');
});
