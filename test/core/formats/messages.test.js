import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { bytes, sharedWaysIn } from '../../support/ways-in.js';

const ways = sharedWaysIn();
const having = (text) => expect.stringContaining(text);

test('a CSV line that is nearly a header is never stored', async () => {
  const name = await ways.table('name STRING, city STRING', "format 'csv'");
  const headers = ['name,ctiy\nAl,Rome', 'city,nme\nRome,Al', 'name,town\nAl,Rome', 'nmae,ctiy\nAl,Rome', 'name,ctiy'];
  expect(await ways.send(name, ...headers, 'name,city', 'name,name\nAl,Al', 'Al,Rome\nname,city')).toEqual([
    having('unknown column "ctiy"'),
    ...headers.slice(1).map(() => having('looks like a header')),
    having('no rows'),
    having('twice'),
    having('row 2 is a header'),
  ]);
  const good = ['City, Name\nOslo,Bo', 'Cy,name\nDi,Nice', 'name,7'];
  expect(await ways.send(name, ...good)).toEqual(good.map(() => undefined));
  expect((await ways.stored(name)).map(String)).toEqual(['Bo,Oslo', 'Cy,name', 'Di,Nice', 'name,7']);
});

test('nor is a mistyped header of one column', async () => {
  const name = await ways.table('name STRING', "format 'csv'");
  const reasons = await ways.send(name, 'nmae\nAl', 'nam\nAl', 'Nate\nname1', 'nam');
  expect(reasons).toEqual([having('looks like a header'), having('looks like a header'), undefined, undefined]);
});

test.for([
  'id,s\n1,"a \\"b\\" é"',
  'id,s\r\n1,5" pipe\r\n\r\n2,"Net" sales',
  'id,s\n1, "x"',
  'id,s\n1,"C:\\dir\\"\n2,""\n3,\n"","a\n""b"',
  ',id,s\n0,1,x\n1,2,y',
  'id,s,\n1,x,',
])('the CSV message %j gives the rows that the file does', async (text) => {
  const [sent, imported] = [await ways.table('id INT, s STRING', "format 'csv'"), await ways.table('id INT, s STRING')];
  await ways.db.importFiles(imported, bytes(text));
  expect(await ways.send(sent, text)).toEqual([undefined]);
  expect(await ways.stored(sent)).toEqual(await ways.stored(imported));
});

test('a CSV message settles its local forms by itself, as a file does', async () => {
  const name = await ways.table('kg DOUBLE, price DOUBLE, day DATE', "format 'csv'");
  const reasons = await ways.send(
    name,
    '"1,250","$2,000.50",14/03/2026',
    '1.5,2, ',
    '"1,25","0,75",3/14/2026',
    '1,1,01/02/2026',
    '"2,250","$3,000.60",15/04/2026',
    '"2,250","$3,000.60",31/04/2026',
  );
  expect(reasons).toEqual([undefined, undefined, undefined, having('01/02/2026'), undefined, having('31/04/2026')]);
  expect(await ways.stored(name)).toEqual([
    [1250, 2000.5, '2026-03-14'],
    [1.5, 2, null],
    [1.25, 0.75, '2026-03-14'],
    [2250, 3000.6, '2026-04-15'],
  ]);
});

test('epoch seconds are a dead letter whatever they are batched with, unless the table has a unit', async () => {
  const messages = ['{"ts":1767225600000}', '{"ts":1767225600}', '[]', '{"ts":"20260101"}', '{"ts":1767225601}'];
  const plain = await ways.table('ts TIMESTAMP');
  const refusal = having('epoch_unit');
  expect(await ways.send(plain, ...messages)).toEqual([undefined, refusal, undefined, undefined, refusal]);
  const auto = await ways.table('ts TIMESTAMP', "epoch_unit 'auto'");
  await ways.send(auto, ...messages.slice(0, -1));
  const all = [...(await ways.stored(plain)), ...(await ways.stored(auto))];
  expect(all.flat()).toEqual(Array(5).fill('2026-01-01T00:00:00.000Z'));
});

test('a message may be gzip, zstd or UTF-16', async () => {
  const name = await ways.table('n INT');
  // A frame of one raw block.
  const zstd = Buffer.concat([Buffer.from('28b52ffd2007390000', 'hex'), Buffer.from('{"n":2}')]);
  const utf16 = Buffer.from('\ufeff{"n":3}', 'utf16le');
  const reasons = await ways.send(name, gzipSync('{"n":1}'), zstd, zstd.subarray(0, -1), utf16, ' ');
  expect(reasons).toEqual([undefined, undefined, having('zstd data is broken'), undefined, having('empty')]);
  expect((await ways.stored(name)).flat()).toEqual([1, 2, 3]);
});

test("a record that names its table keeps its digits, and has no need of the table's root", async () => {
  const name = await ways.table('s STRING', "json_root '$.Records'");
  const records = [
    `{"rows": [{"s": {"n": 1.10}}], "dataset": "${name}"}`,
    `{"dataset": "${name}", "rows": [{"s": "lost"}], "rows": []}`,
  ];
  const messages = records.map((text, at) => ({ offset: [String(at), 0], data: Buffer.from(text) }));
  expect(await ways.db.consume('own', messages)).toEqual({ rows: 1, deadLetters: 1 });
  expect(await ways.stored(name)).toEqual([['{"n":1.10}']]);
});
