import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { expect, test, vi } from 'vitest';
import { workspace } from '../support/commands.js';
import { openForTest, rows, value } from '../support/databases.js';
import { start as startRequest } from '../support/servers.js';

const FILES = { 'songs.csv': 'id,title\n1,Help\n2,Yesterday\n1,Help!\n', 'bad.csv': 'id,title\n3,a\n1.5,b\n' };
const ALL = 'SELECT * FROM songs ORDER BY id';
const SONGS_CSV = 'id,title\n1,Help!\n2,Yesterday\n';

test('a dataset goes through every command', async () => {
  const { filo, run, store } = workspace(FILES);
  expect(await filo('init')).toMatch('ready');
  expect(await filo('create songs --columns id:int,title:string --row-keys id')).toBe('created songs\n');
  expect(await filo('import songs songs.csv --no-flush')).toMatch(/^imported 3 rows into songs as commit 2, in .*\n$/);
  const db = await openForTest(store, { autoMaintenance: false });
  expect(await db.describe('songs')).toMatchObject({ flushedRows: 0 });
  expect(await filo('flush songs')).toBe('flushed songs\n');
  const [table, list, definition, analysis, history] = await Promise.all([
    run('sql', ALL),
    filo('list --format json'),
    filo('list songs'),
    filo('analyze songs'),
    filo('history songs --limit 1'),
  ]);
  expect(table).toEqual({ code: 0, stdout: 'id  title\n--  ---------\n 1  Help!\n 2  Yesterday\n', stderr: '' });
  expect(JSON.parse(list)).toMatchObject([{ name: 'songs', flushedRows: 2, memtableRows: 0 }]);
  expect(definition).toMatch(/title +string.*row_keys +id/s);
  expect(analysis).toMatch(/2 rows.*Rows per partition.*█.*Skipped rows.*Advice/s);
  expect(history).toMatch(/^commit .*\n-.*\n +3 .* flush .*\n$/);
  expect(await filo('compact songs')).toBe('compacted songs\n');
  expect(await filo('vacuum songs')).toBe('vacuumed songs\n');
  await filo('truncate songs');
  expect(await rows(db, ALL)).toEqual([]);
  await filo('drop songs');
  expect(await filo('list')).toMatch('no datasets');
});

test('every option of a dataset has a flag', async () => {
  const { filo, store } = workspace();
  await filo(
    'create m --database d --data-version 2 --columns a:int,b:int,ts:timestamp,seq:long,p:decimal(9,2) --row-keys a,b',
    ...['--partition-keys', ':hash a 8,:timeslice ts 1d', '--segment-key', ':round b 10'],
    ...'--sequence-column seq --chunk-size 100 --bulk-write-mode false'.split(' '),
    ...'--history 1h --retention 2d --time-column ts'.split(' '),
  );
  expect(await (await openForTest(store)).describe('d.m@2')).toMatchObject({
    ...{ rowKeys: ['a', 'b'], partitionKeys: [':hash a 8', ':timeslice ts 1d'], segmentKey: ':round b 10' },
    ...{ sequenceColumn: 'seq', chunkSize: 100, bulkWriteMode: false },
    ...{ history: '1h', retention: '2d', timeColumn: 'ts' },
  });
});

test('import reads standard input, and follows its mode and schema flags', async () => {
  const { filo, run, store } = workspace(FILES);
  const db = await openForTest(store);
  const created = await run('import songs songs.csv - --row-keys id', { input: '{"id":3,"title":"Girl"}\n' });
  expect(created).toMatchObject({ code: 0, stdout: expect.stringMatching(/^imported 4 rows.*\n$/) });
  expect(created.stderr).toMatch(/columns: id:\w+, title:string/);
  expect(await filo('import songs bad.csv --mode ignore')).toMatch('nothing was imported');
  expect((await run('import songs songs.csv --mode error')).code).toBe(1);
  const merge = 'import songs - --format csv --delimiter \\t --merge-schema --idempotency-key k';
  await filo(merge, { input: 'id\tyear\n3\t1965\n' });
  await filo(merge, { input: 'id\tyear\n3\t2000\n' });
  expect(await rows(db, 'SELECT * FROM songs WHERE id = 3')).toEqual([[3, null, 1965]]);
  await filo('import songs - --mode overwrite --reset-schema --columns id:string', { input: 'id\n7\n' });
  expect(await rows(db, ALL)).toEqual([['7']]);
});

test('every output format imports back to the same table', async () => {
  const { filo, store, folder } = workspace();
  const db = await openForTest(store);
  const columns = '(i INT, l LONG, d DOUBLE, s STRING, b BOOL, t TIMESTAMP, day DATE, m DECIMAL(20,2))';
  await db.sql(`CREATE TABLE a ${columns}; INSERT INTO a VALUES
    (1, 9223372036854775807, 'nan', '', true, '2026-01-01 10:00:00.000001', '1969-12-31', 123456789012345678.90),
    (2, -9007199254740993, '-inf', ' a,"b"\né😀 ', false, '1900-01-01', '2026-02-28', -0.01),
    (3, 0, 0.1, 'NULL', NULL, NULL, NULL, NULL), (NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL)`);
  const expected = await rows(db, 'SELECT * FROM a ORDER BY i');
  await Promise.all(
    ['csv', 'json', 'ndjson', 'arrow', 'parquet'].map(async (format) => {
      await db.sql(`CREATE TABLE ${format}_copy ${columns}`);
      expect(await filo(`sql --output out.${format}`, 'SELECT * FROM a')).toBe('');
      await filo(`import ${format}_copy - --format ${format}`, { input: readFileSync(join(folder, `out.${format}`)) });
      expect(await rows(db, `SELECT * FROM ${format}_copy ORDER BY i`), format).toEqual(expected);
    }),
  );
});

test('sql takes statements from an argument, a file or standard input', async () => {
  const script = "-- a comment\nCREATE TABLE t (a STRING); INSERT INTO t VALUES (';'); SELECT * FROM t; DROP TABLE t;";
  const { filo } = workspace({ 'script.sql': `\uFEFF${script}` });
  const sql = 'sql --store memory: --format json';
  const outputs = await Promise.all([
    filo(sql, script),
    filo(`${sql} --file script.sql`),
    filo(sql, { input: script }),
  ]);
  expect(outputs).toEqual(Array(3).fill('[{"a":";"}]\n'));
});

test('a table shows every result, and no control characters', async () => {
  const { filo, folder } = workspace();
  await filo('sql --store memory: --output out.txt', 'SELECT 1 AS a; SELECT chr(27) AS b');
  expect(readFileSync(join(folder, 'out.txt'), 'utf8')).toBe('a\n-\n1\nb\n----\n\\x1b\n');
});

test('a script that fails leaves the output file as it was', async () => {
  const { run, folder } = workspace({ 'out.csv': 'before' });
  expect((await run('sql --store memory: --output out.csv', 'SELECT 1; DROP TABLE missing')).code).toBe(1);
  expect([readdirSync(folder), readFileSync(join(folder, 'out.csv'), 'utf8')]).toEqual([['out.csv'], 'before']);
});

test('a reader that leaves early ends the result, but not the script', async () => {
  const { start, store } = workspace();
  const { child, ended } = start('sql --format csv', 'SELECT * FROM range(1000000000000); CREATE TABLE later (a INT)');
  await once(child.stdout, 'data');
  child.stdout.destroy();
  expect(await ended).toEqual({ code: 0, stderr: '' });
  expect(await (await openForTest(store)).listDatasets()).toMatchObject([{ name: 'later' }]);
});

test('bad usage exits with 2 and failure with 1, with the reason on standard error alone', async () => {
  const { run, store } = workspace({ ...FILES, 'typo.json': '{"stroe":"x"}' });
  const db = await openForTest(store);
  await db.sql('CREATE TABLE songs (id INT, title STRING)');
  const cases = [
    [2, /Usage/, ''],
    [2, /unknown command/, 'frobnicate'],
    [2, /unknown option/, 'list --nope'],
    [2, /name:type/, 'create t --columns id'],
    [2, /--limit/, 'history songs --limit many'],
    [2, /--mode overwrite/, 'import songs songs.csv --reset-schema'],
    [2, /not both/, 'list --store a --url http://127.0.0.1'],
    [2, /stroe/, 'list --config typo.json'],
    [2, /flushRows/, 'list', { env: { FILO_FLUSH_ROWS: 'many' } }],
    [1, /bad\.csv, line 3, column "id": "1\.5"/, 'import songs bad.csv'],
    [1, /no file/, 'import songs missing.csv'],
    [1, /missing/, 'sql', 'SELECT * FROM missing'],
    [1, /no folder nowhere/, 'sql --output nowhere/out.csv', ALL],
    [1, /FILO_TOKEN/, 'serve --port 0 --host 127.0.0.256'],
  ];
  await Promise.all(
    cases.map(async ([code, reason, ...command]) => {
      const outcome = await run(...command);
      expect.soft(outcome, command[0]).toEqual({ code, stdout: '', stderr: expect.stringMatching(reason) });
      expect.soft(outcome.stderr, 'a stack trace').not.toMatch(/\n +at /);
    }),
  );
  expect(await rows(db, ALL)).toEqual([]);
});

test('help goes to standard output, and creates nothing', async () => {
  const { filo, folder } = workspace();
  expect(await filo('import --help')).toMatch(/--row-keys.*--store.*Example/s);
  expect(readdirSync(folder)).toEqual([]);
});

test('flags come before variables, and variables before the config file', async () => {
  const { filo, folder } = workspace({ 'filo.json': '{"store":"file","database":"file","dataVersion":1}' });
  const env = { FILO_CONFIG: 'filo.json', FILO_STORE: '2026', FILO_DATA_VERSION: '2' };
  await Promise.all([
    filo('create t --columns a:int --config filo.json'),
    filo('create t --columns a:int', { env }),
    filo('--store flag create t --columns a:int --database flag --data-version 3', { env }),
  ]);
  const datasets = async (store) => (await openForTest(join(folder, store))).listDatasets();
  expect(await datasets('file')).toMatchObject([{ database: 'file', version: 1 }]);
  expect(await datasets('2026')).toMatchObject([{ database: 'file', version: 2 }]);
  expect(await datasets('flag')).toMatchObject([{ database: 'flag', version: 3 }]);
});

test('commands work through --url, with the token', async () => {
  const { filo, run, serve } = workspace(FILES);
  const options = { env: { FILO_TOKEN: 'secret', FILO_STORE: 'memory:' } };
  const { url, child, ended } = await serve('', options);
  await filo(`import songs songs.csv - --row-keys id --url ${url}`, { ...options, input: 'id\n' });
  expect(await filo(`sql --format csv --url ${url}`, ALL, options)).toBe(SONGS_CSV);
  expect(await run(`drop songs --url ${url}`)).toMatchObject({ code: 1, stderr: expect.stringMatching('token') });
  child.kill('SIGINT');
  expect(await ended).toEqual({ code: 0, stderr: '' });
});

/** Starts a write, signals the server once that is under way, and waits until it has stopped listening. */
async function signalDuringWrite({ url, child }) {
  const headers = { 'content-type': 'text/csv', expect: '100-continue' };
  const writing = startRequest(url, 'POST /v1/datasets/songs/rows?create=true', headers);
  await once(writing.outgoing, 'continue');
  writing.outgoing.write('id\n1\n');
  child.kill('SIGTERM');
  await vi.waitFor(() => expect(fetch(`${url}/v1/health`)).rejects.toThrow(), 20_000);
  return writing;
}

test('on SIGTERM the server finishes the requests under way', async () => {
  const { serve, store } = workspace();
  const server = await serve();
  const { outgoing, answer } = await signalDuringWrite(server);
  outgoing.end('2\n');
  expect(await json(await answer)).toMatchObject({ rows: 2 });
  expect(await server.ended).toEqual({ code: 0, stderr: '' });
  expect(await rows(await openForTest(store), ALL)).toEqual([[1], [2]]);
});

test('a second signal ends the server at once', async () => {
  const server = await workspace().serve();
  const { answer } = await signalDuringWrite(server);
  server.child.kill('SIGINT');
  await expect(answer).rejects.toThrow();
  expect((await server.ended).code).toBe('SIGINT');
});

test('the server flushes what another process left in the memtable', async () => {
  const { serve, store } = workspace();
  const db = await openForTest(store, { autoMaintenance: false });
  await serve('', { env: { FILO_FLUSH_AFTER_MS: '100' } });
  await db.write('t', [{ a: 1 }], { create: true });
  await vi.waitFor(async () => expect((await db.describe('t')).flushedRows).toBe(1), 20_000);
});

test('several processes create and write one dataset at once', async () => {
  const { filo, store } = workspace();
  const input = (writer) =>
    `id,writer\n${Array.from({ length: 200 }, (_, i) => `${writer * 100 + i},${writer}\n`).join('')}`;
  await Promise.all([0, 1, 2, 3].map((writer) => filo('import t - --row-keys id', { input: input(writer) })));
  const db = await openForTest(store);
  expect(await rows(db, 'SELECT count(*), count(DISTINCT id) FROM t')).toEqual([[500, 500]]);
  // Each write is whole, so one writer has won all the keys that two share.
  expect(await value(db, 'SELECT count(DISTINCT (id // 100, writer)) FROM t')).toBe(5);
});

test('the demo shows its corrections', async () => {
  const output = await workspace().filo('demo flights');
  const tables = [...output.matchAll(/^SFO +(\d+) +[\d.]+ +(\d+)\n\(.* 3 of \d+ partitions read\)$/gm)];
  const [before, corrected, flushed, earlier] = tables.map(([, flights, worst]) => [Number(flights), Number(worst)]);
  expect(output).toMatch(/3,000,000 rows.*; 0 left to correct/s);
  expect(before[1]).toBeGreaterThan(60);
  expect([corrected, flushed, earlier]).toEqual([[before[0], 60], [before[0], 60], before]);
});

test('the ads demo shows top geos, exact and estimated, and its windows add up', async () => {
  const output = await workspace().filo('demo ads');
  expect(output.match(/^CA +\d+ +CA +\d+$/gm).length).toBeGreaterThanOrEqual(2);
  expect(output).toMatch('from the sample table sampledAdImpressions');
  expect(output).toMatch(/ ([1-9][\d,]+) have a geo, and the windows add up to \1\./);
});
