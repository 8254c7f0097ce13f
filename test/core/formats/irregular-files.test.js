import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { encodeResult, OUTPUT_FORMATS } from '../../../dist/packages/core/src/formats/results/formats.js';
import { workspace } from '../../support/commands.js';
import { openForTest, refused, rows } from '../../support/databases.js';
import { serveForTest } from '../../support/servers.js';

const load = (db, source, options = {}, writing = {}) =>
  db.importFiles('t', [{ source: Buffer.from(source), name: 'a.csv', ...options }], { create: true, ...writing });

const typesOf = async (db) => (await db.describe('t')).columns.map(({ name, type }) => `${name}:${type}`).join();

const CLEAN = 'id,name\n1,é\n2,"a, b"\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');
/** More rows than are sampled. */
const many = (row) => `${row}\n`.repeat(150);

describe.for(['embedded', 'remote'])('%s', (way) => {
  const connect = async () => (way === 'remote' ? openForTest((await serveForTest()).url) : openForTest());

  test('an ordinary file gives the same table as a clean one', async () => {
    const db = await connect();
    for (const [source, options] of [
      [`\uFEFF${CLEAN}`],
      [gzipSync(utf16(`\uFEFF${CLEAN}`))],
      [utf16(CLEAN).swap16()],
      [Buffer.from(CLEAN, 'latin1'), { encoding: 'windows-1252' }],
      ['id,name\r\n1,é\r2,"a, b"\n'],
      ['id;name\n1;é\n2;a, b\n'],
      ['id\tname\n1\té\n2\ta, b'],
      ['sep=|\nid|name\n1|é\n2|a, b\n'],
      ['id, name\n1, é\n2, "a, b"\n'],
      ['id, name\n1, é\n2,"a, b"\n'],
      [' id ,name,\n1,é,\n\n  \n,,\n2,"a, b",\n'],
      [`My report\n\n${CLEAN}`],
      [`Report,\n,\n${CLEAN}`],
      [`x,y,z\n${CLEAN}`, { skipLines: 1 }],
      [`${CLEAN}3,NA\n`, { nulls: ['NA'] }],
    ]) {
      await load(db, source, options);
      expect([await typesOf(db), await rows(db, 'FROM t WHERE name IS NOT NULL')], String(source)).toEqual([
        'id:long,name:string',
        [
          [1, 'é'],
          [2, 'a, b'],
        ],
      ]);
      await db.dropDataset('t');
    }
  });

  test('bad rows can be set aside, each with its line and reason', async () => {
    const db = await connect();
    await db.sql('CREATE TABLE t (k INT, v STRING)');
    const csv = { source: Buffer.from('k,v\n1,"a\nb"\nx,c\n\n3\n4,d\n'), name: 'a.csv' };
    const json = { source: Buffer.from('{"k":5}\n{"k":\n\n{"k":1.5}\n'), name: 'b.ndjson' };
    const { rows: count, rejected } = await db.importFiles('t', [csv, json], { skipBadRows: true });
    expect([count, await rows(db, 'SELECT k FROM t')]).toEqual([3, [[1], [4], [5]]]);
    expect(rejected.map(({ file, place, text }) => `${file} ${place} ${text}`).sort()).toEqual([
      'a.csv line 4 ["x","c"]',
      'a.csv line 6 3',
      'b.ndjson line 2 {"k":',
      'b.ndjson line 4 ["1.5"]',
    ]);
  });

  test('setting bad rows aside stores the good ones once, whether there are none or only the last is bad', async () => {
    const db = await connect();
    await db.sql('CREATE TABLE t (k INT)');
    for (const [last, places] of [
      ['', []],
      ['x\n', ['line 152']],
    ]) {
      const source = Buffer.from(`k\n${many('1')}${last}`);
      const { rows: count, rejected } = await db.importFiles('t', [{ source, name: 'a.csv' }], { skipBadRows: true });
      expect([count, rejected.map(({ place }) => place)]).toEqual([150, places]);
    }
    expect(await rows(db, 'SELECT count(*) FROM t')).toEqual([[300]]);
  });
});

test('what only the end of a file shows is read too, and an error still names its line', async () => {
  const db = await openForTest();
  await db.sql('CREATE TABLE t (n DOUBLE, day DATE)');
  await load(db, `DAY,n\n${many('2026-03-14,1')}  \r\n,\r14/03/2026,"1,234.5"\n`);
  expect(await rows(db, 'SELECT count(*), sum(n), count(DISTINCT day) FROM t')).toEqual([[151, 1384.5, 1]]);
  await refused(load(db, `n,day\n${many('1,')},\nx,\n`), 'invalid', 'line 153, column "n": "x"');
  await refused(load(db, `n,day\r\n${many('1,')}\nx,\n`), 'invalid', 'line 153, column "n": "x"');
});

test.for([
  ['14/03/2026|1/2/2026', 'date', ['2026-03-14', '2026-02-01']],
  ['3/14/2026|01/02/2026', 'date', ['2026-03-14', '2026-01-02']],
  [
    '2026/3/14|14 March 2026|Mar 14th, 2026|Sat, 14-SEP-2026',
    'date',
    ['2026-03-14', '2026-03-14', '2026-03-14', '2026-09-14'],
  ],
  ['01.02.26', 'date', ['2026-02-01'], { dateFormat: 'DD.MM.YY' }],
  ['2026 073', 'date', ['2026-03-14'], { dateFormat: '%Y %j' }],
  ['2026-03-04', 'date', ['2026-04-03'], { dateFormat: 'YYYY-DD-MM' }],
  ['01022026', 'date', ['2026-02-01'], { dateFormat: 'DDMMYYYY' }],
  ['01/02/26', 'date', ['2026-02-01'], { dateFormat: '%d/%m/%Y' }],
  ['1 Marketing 2026|1 March 2026', 'string', ['1 Marketing 2026', '1 March 2026']],
  [
    '3/14/2026 12:05 AM|3/14/2026 1:05:09 pm +02:00',
    'timestamp',
    ['2026-03-14T00:05:00.000Z', '2026-03-14T11:05:09.000Z'],
  ],
  [
    '2026-07-01 12:00|2026-01-01T12:00:00Z|2026-10-25 02:30',
    'timestamp',
    ['2026-07-01T10:00:00.000Z', '2026-01-01T12:00:00.000Z', '2026-10-25T01:30:00.000Z'],
    { timezone: 'Europe/Paris' },
  ],
  ['1,5|1.234|-1.234,25', 'double', [1.5, 1234, -1234.25]],
  ['1,234.5|1,234', 'double', [1234.5, 1234]],
  ["1 234|1'234'567|5", 'long', [1234, 1234567, 5]],
  ['1.234', 'long', [1234], { decimal: ',' }],
  ['yes|No', 'bool', [true, false]],
  ['007|1,5', 'string', ['007', '1,5']],
  ['31/02/2026|14/03/2026', 'string', ['31/02/2026', '14/03/2026']],
  ['10.0.0.1|1.2.3', 'string', ['10.0.0.1', '1.2.3']],
])('the column %s is %s', async ([cells, type, expected, options]) => {
  const db = await openForTest();
  await load(
    db,
    `k;v\n${cells
      .split('|')
      .map((cell) => `a;${cell}\n`)
      .join('')}`,
    options,
  );
  const found = (await rows(db, 'SELECT v FROM t')).flat();
  expect([await typesOf(db), found]).toEqual([`k:string,v:${type}`, expected]);
});

test('eight digits are a day under a name that says so, and one column keeps its separators through an export', async () => {
  const db = await openForTest();
  await load(db, 'id,EventDate\n19790101,19790101\n');
  expect(await typesOf(db)).toBe('id:long,EventDate:date');
  await db.dropDataset('t');
  let text = '';
  for await (const part of encodeResult(await db.stream('SELECT \'a;b\' AS "1" FROM range(3)'), 'csv')) text += part;
  await load(db, text);
  expect(await rows(db, 'SELECT DISTINCT "1" FROM t')).toEqual([['a;b']]);
});

test('values that only resemble something else are kept as they are', async () => {
  const db = await openForTest();
  for (const [columns, source, expected, options] of [
    ['lat DOUBLE, sizes STRING', 'lat,sizes\n48.856,"10,12"\n', [[48.856, '10,12']]],
    ['note STRING', 'note\nfine\nlate; call back\n', [['fine'], ['late; call back']]],
    [
      'a INT, b STRING',
      '1,\n2,\n3,\n',
      [
        [1, null],
        [2, null],
        [3, null],
      ],
      { header: false },
    ],
    [
      'ts TIMESTAMP',
      'ts\n0\n0\n20260314\n20260314103000\n',
      ['1970-01-01T00:00', '1970-01-01T00:00', '2026-03-14T00:00', '2026-03-14T10:30'].map((at) => [`${at}:00.000Z`]),
    ],
    ['ts TIMESTAMP', 'ts\n20260314\n', [['2026-03-13T23:00:00.000Z']], { timezone: 'Europe/Paris' }],
  ]) {
    await db.sql(`DROP TABLE IF EXISTS t; CREATE TABLE t (${columns})`);
    await load(db, source, options);
    expect(await rows(db, 'FROM t'), source).toEqual(expected);
  }
});

test('an ambiguous file is refused, with the flag that settles it', async () => {
  const db = await openForTest();
  for (const [source, part, options] of [
    ['k,v\na,01/02/2026\n', '--date-format'],
    ['k,v\na,13/01/2026\nb,01/13/2026\n', '--date-format'],
    ['k,v\na,14/03/26\n', '--date-format'],
    ['k;v\na;1.234\n', '--decimal'],
    ['k;v\na;1,234\n', '--decimal'],
    ['a;b,c\n1;2,3\n', '--delimiter'],
    ['1,a\n2,b\n', '--no-header'],
    ['k,k\n1,2\n', '--columns'],
    ['k,v\na,"1,234"\nb,"1,23"\n', '--decimal'],
    [`k;v\n${many('a;5')}a;1.000\n`, '--decimal'],
    ['My report\nname;city\nAna;Rome\nBo;Oslo\n', '--skip-lines'],
    ['name\nAlice\nBob\nSmith, John\n', /line 4.*extra values/],
    ['k,v\n1,"x\n2,y\n3,"z"\n4,k\n', 'line 2: a quote is out of place'],
    ['name\nSmith,John\nDoe,Jane\n', '--skip-lines'],
    [Buffer.from('k,v\n1,a\n2,é\n', 'latin1'), /line 3.*--encoding/],
    ['k,v\n1,2\n', 'no encoding', { encoding: 'klingon' }],
    ['k,v\n1,2026-03-29 02:30\n', 'line 2', { timezone: 'Europe/Paris' }],
  ])
    await refused(load(db, source, options), 'invalid', part);
  expect(await rows(db, 'SHOW TABLES')).toEqual([]);
  // Text is never respelled, so nothing about it is in doubt.
  await load(db, 'k;v\n01/02/2026;1,234\n', {}, { columns: ['k', 'v'].map((name) => ({ name, type: 'string' })) });
  await load(db, '1,5;x\n', { header: false, delimiter: ';' });
  expect(await rows(db, 'FROM t')).toEqual([
    ['01/02/2026', '1,234'],
    ['1,5', 'x'],
  ]);
});

test.for(OUTPUT_FORMATS)('what is exported as %s imports to the same table', async (format) => {
  const db = await openForTest();
  const columns = '(" s;" STRING, "1" STRING, n LONG, x DOUBLE, ok BOOL, ts TIMESTAMP, day DATE, price DECIMAL(30,3))';
  await db.sql(`CREATE TABLE a ${columns}; CREATE TABLE t ${columns}; INSERT INTO a VALUES
    ('', ' x, "y"', -9223372036854775808, 'nan', true, '0001-01-01 00:00:00.000001', '9999-12-31', 1.234),
    ('01/02/2026', 'a;b
c', 1, 1e-300, false, 0, '1969-12-31', -123456789012345678901234567.891), (NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL)`);
  const parts = [];
  for await (const part of encodeResult(await db.stream('FROM a'), format)) parts.push(Buffer.from(part));
  await load(db, Buffer.concat(parts), { name: 'export' });
  expect(await rows(db, 'FROM t')).toEqual(await rows(db, 'FROM a'));
});

test('the commands take a glob as one write, and write rejects to a file', async () => {
  const files = { 'part-9.csv': 'k;v\n1;old\n', 'part-10.csv': 'All of it\n\nk,v\n1,new\nx,bad\n' };
  const { filo, run, folder, store } = workspace(files);
  await filo('create t --columns k:int,v:string --row-keys k');
  expect((await run('import t part-*.csv')).stderr).toMatch('part-10.csv, line 5, column "k"');
  expect((await run('import t part-*.csv --rejects bad.csv')).stderr).toMatch(
    /line 1: left out as a title.*1 bad row/s,
  );
  expect(readFileSync(join(folder, 'bad.csv'), 'utf8')).toMatch(
    /^file,place,reason,row\n"part-10.csv","line 5","column ""k""/,
  );
  await workspace({ 'a.csv': '2;NA\n' }, 'filo-cli').filo(
    '--command importcsv --dataset t --filename a.csv --no-header --null NA',
    { env: { FILO_STORE: store } },
  );
  expect(await filo('sql --format csv', 'FROM t ORDER BY k')).toBe('k,v\n1,new\n2,\n');
});
