import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { Null, Table, tableToIPC, vectorFromArray } from 'apache-arrow';
import { expect, test } from 'vitest';
import { workspace } from '../../support/commands.js';
import { openForTest, refused, rows as rowsOf } from '../../support/databases.js';
import { serveForTest } from '../../support/servers.js';
import { columnsOf, fixture, fixtureBytes, folderOf, sharedDatabase, zipOf } from '../../support/typed-files.js';

const { db, newName, contents, load } = await sharedDatabase();

const HIVE = fixture('hive');
const KEYS = { rowKeys: ['shop', 'id'] };
const SHOPS = {
  types: 'id:long total:long shop:string',
  rows: [
    ['1', '10', 'north'],
    ['1', '20', 'south'],
  ],
};
const PARTS = ['shop=north/part0.parquet', 'shop=south/part0.parquet'];
const HIVE_ZIP = zipOf(Object.fromEntries(PARTS.map((path) => [path, fixtureBytes(`hive/${path}`)])));

test.each([
  ['a folder', HIVE],
  ['a glob of files', { source: `${HIVE}/**/*.parquet` }],
  ['a glob of folders', `${HIVE}/shop=*`],
  ['a list of files', PARTS.map((path) => join(HIVE, path))],
  ['a zip', HIVE_ZIP],
])("Hive's folders give columns, as %s", async (_, input) => {
  expect(await load(input, KEYS)).toMatchObject({ ...SHOPS, notes: [] });
});

test('values in names are unescaped, and typed without merging keys', async () => {
  const folder = folderOf({
    'k=01/n=1/day=2026-01-02/a.csv': 'v\n1\n',
    'k=1/n=__HIVE_DEFAULT_PARTITION__/day=2026-01-02/a.json': '{"v":2}',
    'k=a%2Fb%3D+100%/n=-3/day=2026-01-03/a.csv': 'v\n3\n',
    'k=1/_SUCCESS': '',
    'k=1/.a.csv.crc': '\0',
    '_temporary/k=2/a.csv': 'v\n4\n',
  });
  expect(await load(folder, { rowKeys: ['k'] })).toMatchObject({
    types: 'v:long k:string n:long day:date',
    rows: [
      ['1', '01', '1', '2026-01-02'],
      ['2', '1', null, '2026-01-02'],
      ['3', 'a/b=+100%', '-3', '2026-01-03'],
    ],
    notes: [expect.stringContaining('left out 3 files')],
  });
});

test("a file's own column comes before its folder's, with a note if they differ", async () => {
  const folder = folderOf({ 'm=01/a.csv': 'm\n1\n', 'm=02/a.csv': 'M\n3\n' });
  expect(await load(folder)).toMatchObject({ rows: [['1'], ['3']], notes: [expect.stringMatching(/m=02.*folder/)] });
});

test('a dataset without the column takes the files, with one note', async () => {
  const name = newName();
  await db.createDataset(name, { columns: columnsOf('id:long total:long') });
  for (const mergeSchema of [false, true]) {
    const { notes } = await db.importFiles(name, [HIVE], { mergeSchema, mode: 'overwrite' });
    expect(notes).toEqual([expect.stringContaining(`left out "shop", which comes from its folder's name`)]);
  }
  expect((await contents(name)).rows).toEqual(SHOPS.rows.map((row) => row.slice(0, 2)));
});

test("files with no header may hold their partition's columns or not", async () => {
  const source = folderOf({ 'k=a/0': '1,2\n', 'k=b/0': '3,b,4\n' });
  const { rows } = await load({ source, header: false }, { columns: columnsOf('x:int k:string y:int') });
  expect(rows.map(String)).toEqual(['1,a,2', '3,b,4']);
});

test('files whose schemas differ get the types that hold them all', async () => {
  const file = (columns) =>
    tableToIPC(
      new Table(
        Object.fromEntries(
          Object.entries(columns).map(([name, v]) => [name, vectorFromArray([v], v === null ? new Null() : undefined)]),
        ),
      ),
    );
  const folder = folderOf({
    'a.arrow': file({ u: -1n, gone: null, wide: 2n ** 62n + 1n, near: 2n }),
    'b.arrow': file({ gone: true, wide: 0.5, near: 0.5 }),
    'c.parquet': fixtureBytes('unsigned.parquet'),
  });
  const { types, rows } = await load(folder);
  expect(types).toBe('u:decimal(20,0) gone:bool wide:string near:double u32:long');
  expect(rows.map(String)).toEqual([
    '-1,,4611686018427387905,2.0,',
    '1,,,,1',
    '18446744073709551615,,,,4294967295',
    ',true,0.5,0.5,',
  ]);
});

test('among more files than one query reads, the last row of a key still wins', async () => {
  const part = fixtureBytes(`hive/${PARTS[0]}`);
  const folder = folderOf(Object.fromEntries(Array.from({ length: 70 }, (_, n) => [`odd=${n % 2}/n=${n}/a`, part])));
  const { rows } = await load(folder, { rowKeys: ['odd'] });
  expect(rows.map(String)).toEqual(['1,10,0,68', '1,10,1,69']);
});

test('a marker among files that a shell has listed is left out', async () => {
  const folder = folderOf({ _SUCCESS: '', 'a.csv': 'a\n1\n' });
  const { rows, notes } = await load([join(folder, '_SUCCESS'), join(folder, 'a.csv')]);
  expect([rows, notes]).toEqual([[['1']], [expect.stringContaining('_SUCCESS')]]);
});

test('what holds no rows, or not only rows, is refused', async () => {
  await refused(load(folderOf({ _SUCCESS: '' })), 'invalid', 'no file of rows');
  await refused(load(`${HIVE}/*.csv`), 'not_found', 'no file matches');
  await refused(load(folderOf({ '_delta_log/0.json': '{}', 'a.csv': 'a\n1\n' })), 'invalid', 'Delta Lake');
});

test('the same files give the same rows through a server', async () => {
  const { url, call } = await serveForTest({ db });
  const client = await openForTest(url);
  const post =
    (bytes, type, query = '') =>
    async (name) => {
      const answer = await call(`POST /v1/datasets/${name}/rows?create=true${query}`, bytes, { 'content-type': type });
      expect(answer.status, answer.text).toBeLessThan(300);
    };
  const inFragments = (bytes, options) => async (name) => {
    const id = await client.createUpload(name, { create: true });
    await client.uploadPart(name, id, 1, { source: bytes.subarray(0, 99), ...options }, { fragment: 'more' });
    await client.uploadPart(name, id, 2, { source: bytes.subarray(99) }, { fragment: 'last' });
    await client.commitUpload(name, id);
  };
  const book = fixtureBytes('made/openpyxl.xlsx');
  const { types, rows } = await load({ source: book, sheet: 'Sales' });
  for (const [write, expected] of [
    [(name) => client.importFiles(name, [HIVE], { create: true, ...KEYS }), SHOPS],
    [post(HIVE_ZIP, 'application/zip'), SHOPS],
    [inFragments(HIVE_ZIP), SHOPS],
    [post(book, 'text/csv', '&sheet=Sales'), { types, rows }],
    [inFragments(book, { sheet: 'Sales' }), { types, rows }],
    [
      (name) => client.importFiles(name, [{ source: book, format: 'xlsx' }], { create: true, sheet: 'Sales' }),
      { rows },
    ],
  ]) {
    const name = newName();
    await write(name);
    expect(await contents(name)).toMatchObject(expected);
  }
});

test('the command takes a folder, and says what it leaves out', async () => {
  const { run, folder, store } = workspace();
  cpSync(HIVE, join(folder, 'hive'), { recursive: true });
  cpSync(fixture('rows.csv.zst'), join(folder, 'hive/_SUCCESS'));
  const { code, stderr } = await run('import t hive --row-keys shop,id');
  expect([code, stderr]).toEqual([0, expect.stringContaining('"_SUCCESS"')]);
  expect(await rowsOf(await openForTest(store), 'SELECT COLUMNS(*)::TEXT FROM t ORDER BY ALL')).toEqual(SHOPS.rows);
});
