import { expect, test } from 'vitest';
import { Engine } from '../../../dist/packages/core/src/engine/engine.js';
import { jsonLines } from '../../../dist/packages/core/src/formats/json-lines.js';
import { memoryStore } from '../../../dist/packages/filo/src/index.js';
import { refused } from '../../support/databases.js';
import { oneEngine } from '../../support/one-engine.js';

const engine = oneEngine();
const { load, holds } = engine;
const places = ({ rejected }) => rejected.map(({ place }) => place);

// biome-ignore format: a table
test.for([
  ['id,"Net" sales~1,2~2,3', 'id:long,"Net" sales:long', [[1, 2], [2, 3]]],
  ['id,size~1,5" pipe~2,"Yes" or "No"~3,"a" ', 'id:long,size:string', [[1, '5" pipe'], [2, '"Yes" or "No"'], [3, 'a']]],
  ['id,title~1,"a \\"b\\" c"~2,"d\\\\e"', 'id:long,title:string', [[1, 'a "b" c'], [2, 'd\\e']]],
  ['id,path~1,"C:\\dir\\"~2,"\\\\host"', 'id:long,path:string', [[1, 'C:\\dir\\'], [2, '\\\\host']]],
  [',a,b~0,1,x~1,2,y', 'column1:long,a:long,b:string', [[0, 1, 'x'], [1, 2, 'y']]],
  [',0,1~0,5,6', 'column1:long,0:long,1:long', [[0, 5, 6]]],
  ['a,,column2,~1,2,3,4', 'a:long,column2_:long,column2:long,column4:long', [[1, 2, 3, 4]]],
  ['"a" "b"~"r1" 1 "x y"~"r2" 2 "z"', 'column1:string,a:long,b:string', [['r1', 1, 'x y'], ['r2', 2, 'z']]],
])('%s is read', async ([source, types, rows]) => {
  await load(source);
  expect(await engine.types()).toBe(types);
  await holds(rows);
});

test('what could be misread is refused by its cause', async () => {
  await refused(load('id,t~1,"a "b" c"'), 'invalid', 'line 2', 'written twice');
  await refused(load('id,t~1,"a \\"b\\""~2,"c\\nd"'), 'invalid', 'line 3', 'backslash');
  await refused(load('Who,,What~id,name,n~1,a,2'), 'invalid', '--skip-lines 1');
  await refused(load(',x,~,sum,max~k,,~a,1,1'), 'invalid', 'line 2 seems to name the columns');
  await refused(load('a\x01b~1\x012'), 'invalid', 'delimiter');
  await refused(load('id,name~1,Smith, John~2,Doe, Jane'), 'invalid', 'line 2', 'extra values');
});

test('a sequence of JSON texts is not a column of text', async () => {
  await load('\x1e{"id":1}~\x1e{"id":2}');
  await holds([[1], [2]]);
});

test('an existing table leaves out an unnamed index, and says so', async () => {
  expect((await load(',a~0,5', { columns: 'a:int' })).notes).toEqual([expect.stringContaining('index')]);
  await holds([[5]]);
});

test('so do the records for a stream, whose table may lack it', async () => {
  const [own, sent, notes] = [await Engine.start(memoryStore(), {}), [], []];
  await own.withServices(async ({ tables: { duckdb } }, op) => {
    for await (const lines of jsonLines({ duckdb, op }, [{ source: Buffer.from(',a\n0,5') }], [], (note) =>
      notes.push(note),
    ))
      sent.push(...lines);
  });
  await own.close();
  expect([sent, notes]).toEqual([['{"a":"5"}'], [expect.stringContaining('index')]]);
});

test('an overwrite never empties a table through a misread', async () => {
  await load('id,"Net" sales~7,7');
  const overwrite = (text, skipBadRows) =>
    engine.db.importFiles(engine.name(), [{ source: Buffer.from(text) }], { mode: 'overwrite', skipBadRows });
  await overwrite('id,"Net" sales\n1,2\n');
  await refused(overwrite('id,"Net" sales\nx,2\n', true), 'invalid', 'every row is bad', 'line 2');
  await holds([[1, 2]]);
});

test('a row of separators is noted, however late', async () => {
  expect(await load(`a,b~${'1,2~'.repeat(150)},~`)).toMatchObject({
    rows: 150,
    notes: [expect.stringContaining('1 row with no values')],
  });
});

test.for([
  ['region,units~North,10~South,20~Total,30', [4], 2],
  ['region;sales~North;1,5~South;2,25~Summe;3,75', [4], 2],
  ['region,n~A,1~B,2~Subtotal,3~C,4~Subtotal,4~Grand total,7', [4, 6, 7], 3],
  ['id,n~a,1~b,2~c,4~,7', [5], 3],
  ['id,weight,heat~,kg,°C~1,2.5,20', [2], 1],
  ['a,b~1,2~a,b~3,4', [3], 2],
  ['company,n~Shell,10~BP,20~Total,25', [], 3],
  ['name,n~Ann,n/a~Bo,2', [], 2],
  ['name,n~Ann,($1.50)~Bo,$2', [], 2],
  ['name,n~,($000)~Bo,2', [2], 1],
  ['item,size~shirt,L~shoe,38', [], 2],
  ['item,height~,m~door,2', [2], 1],
])('in %s the lines %s hold no data', async ([source, lines, rows]) => {
  const kept = await load(source);
  expect([kept.rows, kept.notes ?? []]).toEqual([
    rows + lines.length,
    lines.map((line) => expect.stringMatching(`line ${line}: .*--rejects`)),
  ]);
  const left = await load(source, { skipBadRows: true });
  expect([left.rows, places(left)]).toEqual([rows, lines.map((line) => `line ${line}`)]);
});

test('a Total that is not the sum of the others is noted, and never left out', async () => {
  const result = await load('company,n~Total,45~Shell,10~BP,20', { skipBadRows: true });
  expect(result).toMatchObject({ rows: 3, notes: [expect.stringContaining('line 2: it may be a row of totals')] });
});

test('a fault of one row rejects that row alone', async () => {
  const source = Buffer.from('k,v\n1,"open\n2,a\n3,"b\nc"\n4\n5,\xff\nx,d\n6,e,f\n7,g\n8,"open\n9,h', 'latin1');
  const result = await load(source, { columns: 'k:int,v:string', skipBadRows: true });
  expect(places(result)).toEqual([2, 6, 7, 8, 9, 11].map((line) => `line ${line}`));
  expect((await engine.rows()).flat()).toEqual([2, 'a', 3, 'b\nc', 7, 'g', 9, 'h']);
  const halfPair = Buffer.from('\uFEFFk,v\n1,\ud83d\n2,b\n', 'utf16le');
  expect(places(await load(halfPair, { skipBadRows: true }))).toEqual(['line 2']);
});

test('so does an overlong value, also of many lines', async () => {
  const long = `${'x'.repeat(2 ** 20)}\n`.repeat(17);
  const result = await load(Buffer.from(`k,v\n1,"${long}"\n2,b\nx,c\n`), {
    columns: 'k:int,v:string',
    skipBadRows: true,
  });
  expect([places(result), await engine.rows()]).toEqual([['line 2', 'line 21'], [[2, 'b']]]);
});

test('bad rows far into a large file keep their lines, and change no guessed type', async () => {
  const rows = `1,2026-03-14,"${'a'.repeat(30)}"~`.repeat(50_000);
  const result = await load(`k,day,v~${rows}2,"open~~3,2026-02-30,"a~b"~4,2026-03-14,c`, { skipBadRows: true });
  expect([result.rows, places(result)]).toEqual([50_001, ['line 50002', 'line 50004']]);
  expect(await engine.types()).toBe('k:long,day:date,v:string');
});
