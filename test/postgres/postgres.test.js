import { once } from 'node:events';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import Cursor from 'pg-cursor';
import { expect, test } from 'vitest';
import { decodeNumeric, encodeNumeric } from '../../dist/packages/postgres/src/numeric.js';
import { workspace } from '../support/commands.js';
import { openForTest, value } from '../support/databases.js';
import { EVERY_TYPE, pgClient, postgresPort } from '../support/postgres.js';

const stateOf = (promise) =>
  promise.then(
    () => 'no error',
    ({ code }) => code,
  );
const ENDLESS = 'SELECT count(*) FROM range(1000000000000) r(n) WHERE n % 7 = 8';

async function connected(options) {
  const { db, port } = await postgresPort(options);
  await db.sql(EVERY_TYPE);
  return { db, port, client: await pgClient(port) };
}

test('values and parameters of every type arrive whole', async () => {
  const { client } = await connected();
  const sql =
    'SELECT id, kind, n, x, ok, "at"::TEXT AS at, day::TEXT AS day, price, [n, NULL] AS list, {a: kind} AS struct FROM things';
  const expected = {
    id: '9007199254740993',
    kind: 'é',
    n: -1,
    x: 0.5,
    ok: true,
    at: '2026-01-01 10:00:00.000001',
    day: '1999-12-31',
    price: '-12345.0060',
    list: [-1, null],
    struct: { a: 'é' },
  };
  const where = 'id = $1 AND kind = ANY($2) AND n = ANY($3) AND ok = $4 AND "at" > $5 AND price = $6 LIMIT $7';
  const values = [expected.id, ['é', 'a "b", c'], [-1, 2], true, '2026-01-01 11:00:00+02', '-12345.006', 1];
  expect((await client.query(`${sql} WHERE ${where}`, values)).rows).toEqual([expected]);
  const byDay = await client.query('SELECT kind FROM things WHERE day = $1 AND "at" > $1::TEXT::DATE', [
    '1999-12-31 +09',
  ]);
  expect(byDay.rows).toEqual([{ kind: 'é' }]);
  const long = 'é'.repeat(500_000);
  expect((await client.query('SELECT $1 AS long', [long])).rows).toEqual([{ long }]);
  const [{ at }] = (await client.query('SELECT max("at") AS at FROM things')).rows;
  expect(at).toEqual(new Date('2026-01-01T10:00:00Z'));
});

test.each(['0', '0.00', '1', '10000', '-0.00012', '12345678.9', '0.5000', '99999999999999999999999999999999999999'])(
  'the decimal %s survives its binary form',
  (text) => {
    expect(decodeNumeric(encodeNumeric(text))).toBe(text);
  },
);

test('writes say how many rows they took, and a rollback after one says that it cannot undo it', async () => {
  const { client, db } = await connected();
  const counts = await client.query(
    "INSERT INTO other.notes VALUES ('a'), ('b'); UPDATE things SET n = 1; DELETE FROM things WHERE id = 2; SET x.y = 3; SHOW x.y",
  );
  expect(counts.map(({ command, rowCount }) => `${command} ${rowCount}`)).toEqual([
    'INSERT 2',
    'UPDATE 2',
    'DELETE 1',
    'SET null',
    'SHOW null',
  ]);
  await client.query('BEGIN; SELECT 1; ROLLBACK');
  await client.query("BEGIN; SET search_path TO other; INSERT INTO notes VALUES ('c'); SAVEPOINT s; ROLLBACK TO s");
  await expect(client.query('ROLLBACK')).rejects.toMatchObject({
    code: '0A000',
    message: expect.stringContaining('commits by itself'),
  });
  for (const start of ['BEGIN READ ONLY; BEGIN', 'COMMIT; BEGIN; SET transaction_read_only = on'])
    expect(await stateOf(client.query(`${start}; DELETE FROM notes`))).toBe('25006');
  expect((await client.query('SET LOCAL x.y = 4; COMMIT; SHOW x.y'))[2].rows).toEqual([{ 'x.y': '3' }]);
  expect(await value(db, 'SELECT count(*) FROM other.notes')).toBe(3);
});

test('a fault has its SQLSTATE, the guards hold, and the connection goes on', async () => {
  const { client } = await connected({ db: await openForTest('memory:', { queryMs: 2000 }) });
  for (const [sql, state, values] of [
    ['SELEC 1', '42601'],
    ['FROM nothing', '42P01'],
    ['SELECT nothing FROM things', '42703'],
    ['SELECT nothing(1)', '42883'],
    ['CREATE TABLE things (n INT)', '42P07'],
    ['INSERT INTO things (id) VALUES ($1)', '22P02', ['x']],
    ['SELECT 1; SELECT $1', '42601', [1]],
    ["FROM read_text('package.json')", '42501'],
    ["FROM pg_catalog.pg_class, glob('*')", '42501'],
    ['SELECT current_query() FROM pg_class', '42501'],
    ['SHOW nothing', '42704'],
    [ENDLESS, '57014'],
    [`SET statement_timeout = '20ms'; ${ENDLESS}`, '57014'],
  ])
    expect(await stateOf(client.query(sql, values)), sql).toBe(state);
  expect((await client.query("RESET ALL; SELECT current_setting('temp_directory') AS path"))[1].rows).toEqual([
    { path: null },
  ]);
});

test('a cursor takes rows as it asks for them, and frees its query when it closes', async () => {
  const { client } = await connected({ db: await openForTest('memory:', { concurrentQueries: 1 }) });
  const cursor = client.query(new Cursor('SELECT n::INT AS n FROM range(2000000000) r(n)'));
  expect((await cursor.read(3000)).at(-1)).toEqual({ n: 2999 });
  expect(await cursor.read(1)).toEqual([{ n: 3000 }]);
  await cursor.close();
  expect((await client.query('SELECT 1 AS n')).rows).toEqual([{ n: 1 }]);
});

test('only the right key cancels a query', async () => {
  const { client, port } = await connected();
  const running = stateOf(client.query(ENDLESS));
  const cancel = (secret) => {
    const request = Buffer.from(Int32Array.of(16, 80877102, client.processID, secret).buffer).swap32();
    return buffer(connect(port, '127.0.0.1').end(request));
  };
  await cancel(client.secretKey ^ 1);
  const other = await pgClient(port);
  expect(await Promise.race([running, other.query('SELECT 1').then(() => 'running')])).toBe('running');
  await cancel(client.secretKey);
  expect(await running).toBe('57014');
});

test('with a token, only it is the password; a missing database and bad bytes are refused', async () => {
  const { port } = await postgresPort({ token: 'sesame' });
  await pgClient(port, { password: 'sesame' });
  expect(await stateOf(pgClient(port, { password: 'wrong' }))).toBe('28P01');
  expect(await stateOf(pgClient(port, { password: 'sesame', database: 'nothing' }))).toBe('3D000');
  // What a web page could make a browser send.
  expect(String(await buffer(connect(port, '127.0.0.1').end('POST / HTTP/1.1\r\n\r\n')))).toContain('08P01');
  await expect(postgresPort({ host: '0.0.0.0' })).rejects.toThrow('FILO_TOKEN');
});

test('information_schema lists tables, columns and keys', async () => {
  const { client } = await connected();
  const list = async (text) => (await client.query({ text, rowMode: 'array' })).rows.map(String);
  expect(await list('SELECT table_schema, table_name FROM information_schema.tables ORDER BY 1')).toEqual([
    'filodb,things',
    'other,notes',
  ]);
  expect(
    await list("SELECT data_type, numeric_scale FROM information_schema.columns WHERE columns.column_name = 'price'"),
  ).toEqual(['numeric,4']);
  expect(await list('SELECT column_name FROM information_schema.key_column_usage ORDER BY ordinal_position')).toEqual([
    'id',
    'kind',
  ]);
  expect((await client.query('SELECT version(), current_schema')).rows).toEqual([
    { version: 'PostgreSQL 15.0 (Filo)', current_schema: 'filodb' },
  ]);
});

test('filo serve opens the port when asked, also as a gateway to another server, and closes it when stopped', async () => {
  const { serve } = workspace();
  const gateway = await serve(`--pg-port 0 --url ${(await serve()).url}`);
  const client = await pgClient(gateway.pgPort);
  await client.query(EVERY_TYPE);
  expect((await client.query('SELECT id FROM things WHERE kind = $1', ['é'])).rows).toEqual([
    { id: '9007199254740993' },
  ]);
  const dismissed = once(client, 'error');
  gateway.child.kill();
  expect([(await dismissed)[0].code, await gateway.ended]).toEqual(['57P01', { code: 0, stderr: '' }]);
});
