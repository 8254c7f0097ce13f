import { tableFromArrays } from 'apache-arrow';
import { describe, expect, test } from 'vitest';
import { refused } from '../../support/databases.js';
import { oneEngine } from '../../support/one-engine.js';

const engine = oneEngine({ sources: { s: { kinesis: 'any' } } });
const { load, holds } = engine;

describe('a file has one convention', () => {
  test('that another column may settle', async () => {
    await load('kg;price;a;b~1,250;0,75;13/01/2026;01/02/2026');
    await holds([[1.25, 0.75, '2026-01-13', '2026-02-01']]);
  });

  test.for([
    ['id,kg,price~1,"1,250","0,75"', '--decimal'],
    ['a;b~1.5;0,75~1,250;1', '--decimal'],
    ['price,sizes~2.5,"10,12"', '--decimal'],
    ['a,b~13/01/2026,01/13/2026~01/02/2026,', '--date-format'],
  ])('so %s needs %s', ([source, option]) => refused(load(source), 'invalid', option));

  test('that its option gives', async () => {
    await load('id,kg,price~1,"1,250","0,75"', { read: { decimal: ',' } });
    await holds([[1, 1.25, 0.75]]);
  });

  test('and one slip is a bad row', async () => {
    const source = `x,day~${'1.125,2026-03-14~'.repeat(120)}"1,5",2026-03-14~2,01/02/2026`;
    const { rows, rejected } = await load(source, { columns: 'x:double,day:date', skipBadRows: true });
    expect([rows, (await engine.rows())[0]]).toEqual([120, [1.125, '2026-03-14']]);
    expect(rejected.map(({ reason }) => /--\S+/.exec(reason)?.[0])).toEqual(['--decimal', '--date-format']);
  });
});

describe('inference changes no value', () => {
  // biome-ignore format: a table
  const COLUMNS = [
    ['candidate_id', 'long', '10000101', '10000102', 10000101],
    ['update_id', 'long', '20260314', '20260315', 20260314],
    ['birthdate', 'date', '19800314', '19800315', '1980-03-14'],
    ['country', 'string', 'NO', 'NO'],
    ['answer', 'bool', 'NO', 'yes', false],
    ['from', 'string', 'NO', 'NO'],
    ['language', 'string', 'no', 'no'],
    ['smoker', 'bool', 'No', 'no', false],
    ['is_member', 'bool', 'NO', 'NO', false],
    ['contact', 'string', '555 123 456', '555 987 654'],
    ['version', 'string', '2026.1.5', '2026.1.10'],
    ['lot', 'string', '12E3', '45E1'],
    ['big', 'double', '1e5', '2', 100000],
    ['plus', 'string', '+1', '2'],
    ['hex', 'string', '0x10', '2'],
    ['part', 'string', '1234-56-78', '4321-87-65'],
    ['pi', 'string', '3.141592653589793238', '1.5'],
    ['tiny', 'string', '1e-999', '1.5'],
    ['printed', 'double', '0.30000000000000004', '0.10000000000000001', 0.1 + 0.2],
  ];
  test('of CSV', async () => {
    await load([0, 2, 3].map((at) => COLUMNS.map((column) => column[at]).join()).join('~'));
    expect(await engine.types()).toBe(COLUMNS.map(([name, type]) => `${name}:${type}`).join());
    const first = COLUMNS.map(([, , text, , value = text]) => value);
    expect((await engine.rows())[0]).toEqual(first);
    await engine.db.sql(`FLUSH ${engine.name()}`);
    expect((await engine.rows())[0]).toEqual(first);
  });

  test('of JSON, nor at the end of a large file', async () => {
    await load('{"v":0.12345678901234567890}');
    await holds([['0.12345678901234567890']]);
    await load(`v,pad~${`0.5,${'x'.repeat(36)}~`.repeat(55_000)}1.00000000000000001,x`);
    expect(await engine.types()).toBe('v:string,pad:string');
  });

  test.for([
    ['ver,name~1.1,a~1.10,b', ['1.1', '1.10']],
    ['{"ver":1.1,"name":"a"}~{"ver":1.10,"name":"b"}', ['1.1', '1.10']],
    ['ver,name~-0,a~0,b', ['-0', '0']],
    ['ver,name~100000,a~1e5,b', ['100000', '1e5']],
    ['ver,name~true,a~yes,b', ['true', 'yes']],
    [
      'ver,name~2026-01-01T00:00:00.0000001,a~2026-01-01T00:00:00.0000002,b',
      [1, 2].map((n) => `2026-01-01T00:00:00.000000${n}`),
    ],
    ['ver,name~1.10,a~1.2,b', [1.1, 1.2]],
  ])('and merges no keys of %s', async ([source, [a, b]]) => {
    await load(source, { rowKeys: ['ver'] });
    await holds([
      [a, 'a'],
      [b, 'b'],
    ]);
  });
});

describe('ordinary numbers', () => {
  test('are read exactly', async () => {
    await load('a,b,c,d,e,f~1e+05,(0.75),"$1,234.50",(€12.50),"1,23,456",5-~1.5E3,−2,-$3,4 €,7,1', {
      columns: 'a:long,b:double,c:double,d:decimal(9,2),e:int,f:int',
    });
    await holds([
      [100000, -0.75, 1234.5, '-12.50', 123456, -5],
      [1500, -2, -3, '4.00', 7, 1],
    ]);
  });

  test.for([
    ['1.5e0', 'long', 'not a valid'],
    ['1.23457E+11', 'long', 'not a valid'],
    ['(-5)', 'double', 'not a valid'],
    ['12%', 'double', 'not a valid'],
    ['$5~€5', 'double', 'currency'],
  ])('but %s is no %s', ([cells, type, part]) =>
    refused(load(`v~${cells}`, { columns: `v:${type}` }), 'invalid', part),
  );
});

describe('a number into a timestamp', () => {
  const into = (source, options) => load(source, { columns: 'ts:timestamp', ...options });
  const at = (...times) => times.map((time) => [`${time}Z`]);
  const NEW_YEAR = '2026-01-01T00:00:00.000';

  test('is refused where all are likely seconds or days', async () => {
    await into('ts~0');
    const { db } = engine;
    const name = engine.name();
    for (const write of [
      () => into('ts~1767225600~2026-01-01'),
      () => into('ts~1767225600.5', { skipBadRows: true }),
      () => into('{"ts":20260314}'),
      () => db.write(name, tableFromArrays({ ts: BigInt64Array.of(20260314103000n) })),
      () => db.sql(`INSERT INTO ${name} VALUES (1767225600)`),
      () => db.sql(`INSERT INTO ${name} VALUES (202603141030)`),
      () => db.sql(`INSERT INTO ${name} VALUES ($1)`, { params: [20260314] }),
      () => db.sql(`UPDATE ${name} SET ts = 1767225600`),
    ])
      await refused(write(), 'invalid', 'epoch_unit');
  });

  test('is milliseconds otherwise, with a warning of those that look like seconds', async () => {
    expect((await into('{"ts":1767225600000}~{"ts":1767225600}')).notes).toEqual([
      expect.stringMatching(/line 2.*epoch_unit/),
    ]);
    await holds(at(NEW_YEAR, '1970-01-21T10:53:45.600'));
  });

  test.for([
    ['s', '1767225600~1767225600.123456~-0.5', [NEW_YEAR, `2026-01-01T00:00:00.123456`, '1969-12-31T23:59:59.500']],
    ['ms', '1767225600~0.001', ['1970-01-21T10:53:45.600', '1970-01-01T00:00:00.000001']],
    ['ns', '1767225600000001999', [`${NEW_YEAR}001`]],
    ['auto', '1767225600~1767225600000~1767225600000000~1.7672256e18', Array(4).fill(NEW_YEAR)],
  ])('is exact in the unit %s', async ([epochUnit, cells, times]) => {
    await into(`ts~${cells}`, { epochUnit });
    await holds(at(...times));
  });

  test("takes its table's unit in SQL", async () => {
    await engine.db.sql(`CREATE TABLE seconds (ts TIMESTAMP) OPTIONS (epoch_unit 's'); INSERT INTO seconds VALUES (5), ('20260101');
      UPDATE seconds SET ts = 1767225600 WHERE year(ts) = 1970`);
    expect((await engine.db.sql('FROM seconds')).rows).toEqual(at(NEW_YEAR, NEW_YEAR));
  });

  test('is a day or time where its digits are text', async () => {
    const times = ['2026-03-14T00:00:00.000', '2026-03-14T10:30:00.000', '2026-03-14T10:30:05.000'];
    const digits = ['20260314', '202603141030', '20260314103005'];
    for (const source of [`ts~${digits.join('~')}`, digits.map((ts) => JSON.stringify({ ts })).join('~')]) {
      await into(source);
      await holds(at(...times));
    }
    await into('ts~20260314103005', { read: { timezone: 'Europe/Paris' } });
    await holds(at('2026-03-14T09:30:05.000'));
  });

  test('makes a dead letter of its message alone', async () => {
    await engine.db.sql("CREATE TABLE events (ts TIMESTAMP) OPTIONS (source 's', format 'json')");
    const messages = ['{"ts":1767225600000}', '{"ts":1767225600}', '{"ts":"20260101"}'];
    await engine.db.consume(
      'shard',
      messages.map((text, at) => ({ offset: [String(at), 0], data: Buffer.from(text), source: 's' })),
    );
    expect((await engine.db.deadLetters()).map(({ reason }) => reason)).toEqual([
      expect.stringContaining('epoch_unit'),
    ]);
    expect((await engine.db.sql('FROM events')).rows).toEqual(at(NEW_YEAR, NEW_YEAR));
  });
});
