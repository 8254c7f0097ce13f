import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { python } from '../../scripts/python.mjs';
import { rows, tempFolder } from '../support/databases.js';
import { EVERY_TYPE, postgresPort } from '../support/postgres.js';
import { fromDebian, outputOf, runClient } from './clients.js';
import { fromMaven } from './jvm.js';

beforeAll(() => {
  fromDebian({
    'postgresql-client': '/usr/bin/psql',
    unixodbc: '/usr/bin/isql',
    'odbc-postgresql': '/usr/share/psqlodbc',
    openssl: '/usr/bin/openssl',
  });
  python();
});

async function served(options) {
  const { db, port } = await postgresPort({ token: 'sesame', ...options });
  await db.sql(EVERY_TYPE);
  return { db, port, url: `postgresql://me:sesame@127.0.0.1:${port}/filodb` };
}

test('psql lists and describes', async () => {
  const { url } = await served();
  const psql = (command) =>
    outputOf('psql', [url, '--no-psqlrc', '--no-align', '-v', 'ON_ERROR_STOP=1', '-c', command]);
  expect(await psql('\\dt')).toMatch('Owner\nfilodb|things|table|filo\n(1 row)');
  expect(await psql('\\dt+ other.*')).toMatch('other|notes|table');
  expect(await psql('\\dn')).toMatch('filodb|filo\nother|filo\n(2 rows)');
  expect(await psql('\\l+')).toMatch(/^other\|filo\|UTF8/m);
  expect(await psql('\\d things')).toMatch(
    /^id\|bigint.*^price\|numeric\(12,4\).*"things_pkey" PRIMARY KEY, btree \(id, kind\)/ms,
  );
  expect(await psql('\\d+ other.notes')).toMatch('note|text');
  expect(await psql('FROM things WHERE ok')).toMatch(
    '9007199254740993|é|-1|0.5|t|2026-01-01 10:00:00.000001+00|1999-12-31|-12345.0060',
  );
});

test('with a certificate, a client can check it and must use TLS', async () => {
  const [cert, key] = ['cert', 'key'].map((name) => join(tempFolder(), name));
  const subject = ['-subj', '/CN=filo', '-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync('openssl', ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-out', cert, '-keyout', key, ...subject], {
    stdio: 'ignore',
  });
  const { url } = await served({ tls: { cert: readFileSync(cert), key: readFileSync(key) } });
  expect(
    await outputOf('psql', [`${url}?sslmode=verify-full&sslrootcert=${cert}`, '-Atc', 'SELECT count(*) FROM things']),
  ).toBe('2\n');
  expect((await runClient('psql', [`${url}?sslmode=disable`, '-c', 'SELECT 1'])).stderr).toMatch('only TLS');
});

test('psycopg gets back what it sent', async () => {
  const { url } = await served();
  expect(await outputOf(python(), ['test/services/clients/with_psycopg.py', url])).toMatch(
    /^500 500\ncannot roll back/,
  );
});

test('pgJDBC browses, prepares, batches, fetches and cancels', async () => {
  const { db, port } = await served();
  const jars = fromMaven('pgjdbc', 'org.postgresql:postgresql:42.7.8');
  const url = `jdbc:postgresql://127.0.0.1:${port}/filodb?user=me&password=sesame`;
  const output = await outputOf('java', [
    '-Duser.timezone=Asia/Tokyo',
    '-cp',
    `${jars}/*`,
    'test/services/clients/Jdbc.java',
    url,
  ]);
  expect(output.trim().split('\n')).toEqual([
    'catalogs: filodb, other',
    'schemas: filodb, other, pg_catalog',
    'tables: filodb things, other notes',
    'columns: id int8, kind text, n int4, x float8, ok bool, at timestamptz, day date, price numeric',
    'digits: 12 4',
    'key: 1 id, 2 kind',
    'index: things_pkey id, things_pkey kind',
    'references: ',
    'types: true',
    'prepared: [[9007199254740993, 233, -1, 0.5, true, 2026-01-01T10:00:00.000001Z, 1999-12-31, -12345.0060, [-1, null]]]',
    'described: numeric',
    'batch: 1000',
    'bad batch: 22P02',
    'fetched: 0, 1, 2, 3, 4',
    'canceled: 57014 true',
  ]);
  expect(await rows(db, "SELECT kind, count(*) FROM things WHERE kind LIKE 'batch%' GROUP BY 1")).toEqual([
    ['batch 1', 1000],
  ]);
  expect((await db.history('things')).length).toBeLessThan(20);
});

test('psqlODBC lists, reads and writes through isql', async () => {
  const { port } = await served();
  const source = `Driver={PostgreSQL Unicode};Server=127.0.0.1;Port=${port};Database=filodb;Uid=me;Pwd=sesame`;
  const input = [
    'help',
    'help things',
    "INSERT INTO other.notes VALUES ('from ODBC')",
    'SELECT * FROM other.notes',
    'SELECT id, price, "at" FROM things WHERE ok',
    '',
  ].join('\n');
  const output = await outputOf('isql', ['-v', '-b', '-d|', '-k', source], { input });
  expect(output).not.toMatch(/ERROR/);
  for (const part of [
    'filodb|things|TABLE',
    'other|notes|TABLE',
    'things|price|2|numeric|12',
    'from ODBC',
    '9007199254740993|-12345.0060|2026-01-01 10:00:00',
  ])
    expect(output).toContain(part);
});
