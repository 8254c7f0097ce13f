import { gzipSync } from 'node:zlib';
import { Null, Table, tableFromArrays, tableToIPC, vectorFromArray } from 'apache-arrow';
import { describe, expect, test } from 'vitest';
import { memoryStore } from '../../../dist/packages/filo/src/index.js';
import { openForTest, refused, rows, tempFile, tempFolder, value } from '../../support/databases.js';
import { plainDuckDB } from '../../support/reference.js';
import { objectKeys } from '../../support/stores.js';

const typesOf = async (db) => (await db.describe('t')).columns.map(({ name, type }) => `${name}:${type}`).join(' ');

async function imported(name, content, options) {
  const db = await openForTest();
  await db.importFiles('t', [tempFile(name, content)], { create: true, ...options });
  return db;
}

describe('formats', () => {
  const arrow = tableFromArrays({ id: BigInt64Array.of(1n, 2n), title: ['a,"b"', 'é\nx'] });
  const csv = 'id,title\r\n1,"a,""b"""\r\n2,"é\nx"\r\n';
  const lines = '{"id":1,"title":"a,\\"b\\""}\n\n{"title":"é\\nx","ID":2}\n';

  test.each([
    ['a.csv', csv],
    ['bom.csv', `\uFEFF${csv}`],
    ['a.csv.gz', gzipSync(csv)],
    ['a.tsv', 'id\ttitle\n1\t"a,""b"""\n2\t"é\nx"'],
    ['a.ndjson', lines],
    ['no-extension', lines],
    [
      'a.json',
      JSON.stringify(
        arrow.toArray().map(({ id, title }) => ({ id: Number(id), title })),
        null,
        2,
      ),
    ],
    ['stream.arrow', tableToIPC(arrow, 'stream')],
    ['file.arrow', tableToIPC(arrow, 'file')],
  ])('%s gives the same table', async (name, content) => {
    const db = await imported(name, content);
    expect(await typesOf(db)).toBe('id:long title:string');
    expect((await rows(db, 'FROM t')).flat()).toEqual([1, 'a,"b"', 2, 'é\nx']);
  });

  test("Parquet's types become Filo's", async () => {
    const path = `${tempFolder()}/a.parquet`;
    await (await plainDuckDB())(`COPY (SELECT 1::TINYINT a, 2::UINTEGER b, 0.5::FLOAT c, 1.25::DECIMAL(4,2) d,
      TIMESTAMPTZ '2026-01-01 02:00:00+02' e, DATE '2026-01-01' f, [1, 2] g) TO '${path}'`);
    const db = await openForTest();
    await db.importFiles('t', [path], { create: true });
    expect(await typesOf(db)).toBe('a:int b:long c:double d:decimal(4,2) e:timestamp f:date g:string');
    expect(await rows(db, 'FROM t')).toEqual([[1, 2, 0.5, '1.25', '2026-01-01T00:00:00.000Z', '2026-01-01', '[1,2]']]);
  });

  test("a program's values are stored exactly, at any depth", async () => {
    const db = await openForTest();
    await db.write('t', [{ big: 2 ** 60, nested: { list: [2n ** 62n, undefined] } }], { create: true });
    expect(await rows(db, 'FROM t')).toEqual([['1152921504606846976', '{"list":[4611686018427387904,null]}']]);
    await refused(db.write('t', [{ nested: [new Map()] }]), 'invalid', 'a Map cannot');
    await db.write('t', new Table({ big: vectorFromArray([null], new Null()) }), { mode: 'overwrite' });
    expect(await rows(db, 'FROM t')).toEqual([[null, null]]);
  });

  test('types are inferred from every row', async () => {
    const row = '1,1,007,true,2026-01-01,2026-01-01,,1\n';
    const db = await imported('a.csv', `a,b,c,d,e,f,g,h\n${row.repeat(30_000)}2,0.5,1,false,,2026-01-01 10:00:00,,x\n`);
    expect(await typesOf(db)).toBe('a:long b:double c:string d:bool e:date f:timestamp g:string h:string');
    expect(await value(db, 'SELECT c FROM t LIMIT 1')).toBe('007');
  });

  test('in CSV an empty cell is NULL, and a pair of quotes the empty string', async () => {
    expect((await rows(await imported('a.csv', 'a,b\n,""\nx,y\n'), 'FROM t'))[0]).toEqual([null, '']);
  });

  test('days written as 19790101 fill a date or timestamp column', async () => {
    const columns = ['date', 'timestamp'].map((type) => ({ name: type[0], type }));
    const db = await imported('a.csv', 'd,t\n19790101,19790101\n', { columns });
    expect(await rows(db, 'FROM t')).toEqual([['1979-01-01', '1979-01-01T00:00:00.000Z']]);
  });

  test('of several files, the later wins, and progress is reported', async () => {
    const db = await openForTest();
    const stages = new Set();
    const files = [tempFile('a.csv', 'k,v\n1,old\n2,kept\n'), tempFile('b.json', '[{"k": 1, "v": "new"}]')];
    const options = { create: true, rowKeys: ['k'], flush: true, onProgress: ({ stage }) => stages.add(stage) };
    expect(await db.importFiles('t', files, options)).toEqual({ rows: 3, commit: 1 });
    expect((await rows(db, 'SELECT v FROM t ORDER BY k')).flat()).toEqual(['new', 'kept']);
    expect([...stages]).toEqual(['reading', 'checking', 'sorting', 'storing', 'flushing']);
  });
});

describe('bad input', () => {
  /** Runs a write that must be refused, and leave the store as it was. */
  async function refusedWhole(type, write, ...parts) {
    const store = memoryStore();
    const db = await openForTest(store, { inlineBatchBytes: 0 });
    await db.sql(`CREATE TABLE t (k INT, v ${type})`);
    await refused(write(db), 'invalid', ...parts);
    expect(await db.history('t')).toHaveLength(1);
    expect(await objectKeys(store)).toEqual([]);
  }
  const file = (name, content) => (db) => db.importFiles('t', [tempFile(name, content)]);

  describe.each([
    ['INT', 'abc'],
    ['INT', '1.5'],
    ['INT', '2147483648'],
    ['LONG', '9223372036854775808'],
    ['LONG', '0x10'],
    ['DOUBLE', '1e999'],
    ['DOUBLE', '1_000'],
    ['BOOL', 'maybe'],
    ['DATE', '2026-02-30'],
    ['DATE', '2026-02-01 10:00:00'],
    ['TIMESTAMP', '2026-13-01T00:00:00Z'],
    ['TIMESTAMP', 'infinity'],
    ['DECIMAL(4,2)', '1.234'],
    ['DECIMAL(4,2)', '100'],
  ])('for %s, %s is refused with its place', (type, bad) => {
    const named = ['column "v"', `"${bad}"`];
    test('in CSV', () => refusedWhole(type, file('a.csv', `k,v\n"1",\n\n2,${bad}\n`), 'a.csv, line 4', ...named));
    test('in NDJSON', () => refusedWhole(type, file('a.ndjson', `{}\n\n{"v":"${bad}"}\n`), 'line 3', ...named));
    test('in SQL', () =>
      refusedWhole(type, (db) => db.sql(`INSERT INTO t (v) VALUES (NULL), ('${bad}')`), 'row 2', ...named));
  });

  test.each([
    ['an object', (db) => db.write('t', [{ v: 1 }, { v: 1.5 }])],
    ['a JSON array', file('a.json', '[{"v": 1}, {"v": 1.5}]')],
    ['Arrow', (db) => db.write('t', tableFromArrays({ v: Float64Array.of(1, 1.5) }))],
    ['VALUES', (db) => db.sql('INSERT INTO t (v) VALUES (1), (1.5)')],
    ['a query', (db) => db.sql('INSERT INTO t (v) SELECT 1 + range / 2 FROM range(2)')],
  ])('the number 1.5 is no int in %s', (_, write) => refusedWhole('INT', write, 'row 2', 'column "v"', '"1.5"'));

  test.each([
    ['a.csv', 'k,v\n1,2\n3\n', 'line 3', 'column "v" is missing'],
    ['a.csv', 'k,v\n1,2,3\n', 'line 2', 'extra values'],
    ['a.csv', 'k,v\n1,2\n3,"4\n', 'line 3', 'never closed'],
    ['a.csv', 'k,w\n1,2\n', 'line 1', 'unknown column "w"'],
    ['a.csv', 'k,K\n1,2\n', 'line 1', 'twice'],
    ['a.csv', Buffer.from('k,v\n1,\xe9\n', 'latin1'), 'line 2', 'UTF-8'],
    ['a.ndjson', '{"k":1}\n{"k":\n{"k":3}\n', 'line 2', 'not valid JSON'],
    ['a.ndjson', '{"k":1}\n{"w":7}\n', 'line 2', 'unknown column "w" (value "7")'],
    ['a.ndjson', '{"k":1}\n[1]\n', 'line 2', 'must be a JSON object'],
    ['a.json', '[{"k":1}, {"k":2}', 'a.json', 'not valid JSON'],
    ['a.json', '', 'a.json', 'it is empty'],
    ['a.parquet', 'PAR1 and no more', 'a.parquet', 'not a readable Parquet'],
    ['a.arrow', 'ARROW1 and no more', 'a.arrow', 'not readable Arrow'],
    ['a.csv.gz', gzipSync('k,v\n1,2\n').subarray(0, 15), 'a.csv.gz', 'gzip'],
  ])('a broken %s is refused: %j', (name, content, ...parts) => refusedWhole('STRING', file(name, content), ...parts));

  test('one bad value at the end of a large file, after a good file, stores nothing', () => {
    const files = [
      tempFile('good.csv', 'k,v\n1,1\n'),
      tempFile('large.csv', `k,v\n${'100000,200000\n'.repeat(400_000)}1,x\n`),
    ];
    return refusedWhole('INT', (db) => db.importFiles('t', files), 'large.csv, line 400002', '"x"');
  });

  test('a refused import creates no dataset', async () => {
    const db = await openForTest();
    const options = { create: true, columns: [{ name: 'k', type: 'int' }] };
    await refused(db.importFiles('new.t', [tempFile('a.csv', 'k\nx\n')], options), 'invalid');
    expect(await rows(db, 'SHOW DATABASES')).toEqual([['filodb']]);
  });
});
