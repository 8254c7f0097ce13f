import { describe, expect, test } from 'vitest';
import { limits } from '../../../dist/packages/core/src/common/limits.js';
import { refused, rows } from '../../support/databases.js';
import { bytes, sharedWaysIn } from '../../support/ways-in.js';

const ways = sharedWaysIn();

/** Expects these rows by library, HTTP and stream. */
async function everyWayGives(columns, text, expected, options) {
  const name = await ways.table(columns, options);
  await ways.db.importFiles(name, bytes(text, { format: 'json' }));
  await ways.remote.importFiles(name, bytes(text, { format: 'ndjson' }));
  expect(await ways.send(name, text)).toEqual([undefined]);
  expect(await ways.stored(name)).toEqual([...expected, ...expected, ...expected]);
}

describe('values', () => {
  test('nested JSON is kept digit for digit', async () => {
    const body = '{"order":1234567890123456,"n":[1.10,1e400,-0,0.1234567890123456789012,1E+2],"n":null,"N":"é/"}';
    const spaced = body.replaceAll(',', ' ,\n ').replace('é/', '\\u00e9\\/');
    await everyWayGives('price DECIMAL(30,2), body STRING', `{"price":1.5,"body":${spaced}}`, [['1.50', body]]);
  });

  test('a number goes exactly into a long, a decimal and a string', async () => {
    await everyWayGives(
      'l LONG, d DECIMAL(38,20), s STRING',
      '{"l":9007199254740993,"d":0.12345678901234567891,"s":1.10}\n{"l":1e3,"d":25e-1,"s":1e400}',
      [
        ['9007199254740993', '0.12345678901234567891', '1.10'],
        [1000, '2.50000000000000000000', '1e400'],
      ],
    );
    await everyWayGives('d DECIMAL(4,2)', '{"d":125e-2}{"d":0.00125e3}', [['1.25'], ['1.25']]);
    const name = await ways.table('l LONG');
    await refused(ways.db.importFiles(name, bytes('{"l":1.00000000000000000001}')), 'invalid', 'not a valid long');
  });

  test('no nesting is too deep', async () => {
    const deep = `${'[{"a":'.repeat(50_000)}1${'}]'.repeat(50_000)}`;
    const name = await ways.table('s STRING');
    await ways.db.importFiles(name, bytes(`{"s":${deep}}`));
    expect((await rows(ways.db, `FROM ${name}`))[0][0] === deep).toBe(true);
  });

  test('new columns take the order of the fullest row, and a late one is NULL before it', async () => {
    const name = ways.newName();
    const text = `${'{"c":1}\n'.repeat(40_000)}{"a":"x","C":2,"b":true}`;
    await ways.db.importFiles(name, bytes(text), { create: true });
    expect((await ways.db.describe(name)).columns.map((column) => column.name)).toEqual(['a', 'C', 'b']);
    expect(await rows(ways.db, `SELECT count(a), sum(c)::INT, count(b) FROM ${name}`)).toEqual([[1, 40_002, 1]]);
  });
});

test('values may follow one another in any layout', async () => {
  const layouts = [
    '{"id":1}\n{"id":2}{"id":3}',
    '{"id":1}\r{"id":2}\r\r{"id":3}\r',
    '\ufeff{"id":1}\r\n\ufeff{"id":2} {"ID":3}',
    '{\n  "id": 1\n}\n{\n  "id": 2\n}{"id":3}',
    '[{"id":1},{"id":2},]\n[]\n[{"id":3}]',
    '\x1e{"id":1}\n\x1e{"id":2}\n\x1e{"\\u0069d":3}\n',
  ];
  await everyWayGives('id INT', layouts[0], [[1], [2], [3]]);
  const name = await ways.table('id INT');
  await ways.db.importFiles(
    name,
    layouts.flatMap((text) => bytes(text, { format: 'json' })),
  );
  await ways.send(name, ...layouts);
  expect((await ways.stored(name)).flat()).toEqual([...layouts, ...layouts].flatMap(() => [1, 2, 3]));
});

test.each([
  ['{"a":{"0":1,"1":2},"b":{"0":"x","1":"y"}}', true],
  ['{"a":[1,2],"b":["x","y"]}', true],
  ['{"columns":["a"],"index":[0,1],"data":[[1],[2]]}', true],
  ['{"id":1,"tags":["x","y"]}', false],
  ['{"a":[1,2]}\n{"a":[3,4]}', false],
])('that %s may be a table in one row is noted: %s', async (text, isNoted) => {
  const { notes = [] } = await ways.db.importFiles(ways.newName(), bytes(text), { create: true });
  expect(notes).toEqual(isNoted ? [expect.stringContaining('looks like a table')] : []);
});

describe('json_root', () => {
  const RECORDS = '{"Records":[{"eventID":"a"},{"eventID":"b"}]}';

  test('is hinted at, and gives the rows', async () => {
    const [whole, split] = [ways.newName(), ways.newName()];
    expect(await ways.db.importFiles(whole, bytes(RECORDS), { create: true })).toMatchObject({
      rows: 1,
      notes: [expect.stringContaining("json_root '$.Records'")],
    });
    expect(await ways.remote.importFiles(split, bytes(RECORDS), { create: true, jsonRoot: '$.Records' })).toEqual({
      rows: 2,
      commit: 1,
    });
    expect(await ways.stored(split)).toEqual([['a'], ['b']]);
    // It was of that write alone.
    await refused(ways.db.importFiles(split, bytes(RECORDS)), 'invalid', 'unknown column', "json_root '$.Records'");
  });

  test('of a table applies by every way in, to each value, and lets rows come bare', async () => {
    const text = '{"n":2,"a":{"b c":[{"id":1},{"id":2}]}}\n{"a":{"b c":[]}}{"id":3}[{"id":4}]';
    await everyWayGives('id INT', text, [[1], [2], [3], [4]], `json_root '$.a."b c"'`);
  });

  test('says what it leaves out, and takes a value larger than a row', async () => {
    const name = await ways.table('s STRING');
    const [row, count] = [`{"s":"${'x'.repeat(100_000)}"}`, 180];
    const text = `{"next":{"page":2},"rows":[${Array(count).fill(row)}]}`;
    expect(text.length).toBeGreaterThan(limits.rowBytes);
    await refused(ways.db.importFiles(name, bytes(text)), 'too_large', 'json_root');
    expect(await ways.db.importFiles(name, bytes(text, { jsonRoot: '$.rows' }))).toMatchObject({
      rows: count,
      notes: ['left out what is beside $.rows: "next"'],
    });
  });

  test.each([
    ['{"r":[{"id":1}]}\n{"R":[{"id":2}]}', 'line 2: there is no array at $.r'],
    ['{"r":{"id":1}}', 'no array'],
    ['{"id":1}', 'no array'],
    ['[{"id":1}]', 'no array'],
    ['{"r":[{"id":1}],"r":[{"id":2}]}', 'given twice'],
    ['{"r":[{"id":1}],"x":}', 'not valid JSON'],
    ['{"r":[{"id":1}]', 'ends too soon'],
  ])('refuses %s', async (text, fault) => {
    const name = ways.newName();
    await refused(ways.db.importFiles(name, bytes(text), { create: true, jsonRoot: '$.r' }), 'invalid', fault);
    await refused(ways.db.describe(name), 'not_found');
  });
});

describe('a fault of one row', () => {
  const FAULTS = [
    ['{"s":"\\ud83d"}', 'half a surrogate pair'],
    ['{"s":{"a":"\\ude00"}}', 'half a surrogate pair'],
    ['{"s":"\xff"}', 'not UTF-8'],
    ['{"k":1,"k":2}', 'given twice'],
    ['{"k":1,"K":2}', 'given twice'],
    ['{"other":1}', 'unknown column "other"'],
    ['{"k":"x"}', 'not a valid int'],
    ['7', 'must be a JSON object'],
    ['null', 'must be a JSON object'],
    ['[1,2]', 'must be a JSON object'],
    ['{"k":1,"s":', 'not valid JSON'],
    ['{"k":1,"s":"cut', 'not valid JSON'],
    ['{"k":1,"s":[', 'not valid JSON'],
    ["{'k':01}", 'not valid JSON'],
  ];
  const lines = FAULTS.flatMap(([line], index) => [line, `{"k":${index}}`]);
  const rejected = (unit) =>
    FAULTS.map(([, reason], index) => ({ place: `${unit} ${2 * index + 1}`, reason: expect.stringContaining(reason) }));

  test.each([
    ['line', lines.join('\n')],
    ['line', lines.join('\r')],
    ['row', `[\n  ${lines.join(',\n  ')}\n]`],
  ])('rejects that %s alone', async (unit, text) => {
    const name = await ways.table('k INT, s STRING');
    const input = [{ source: Buffer.from(text, 'latin1'), format: 'json' }];
    await refused(ways.db.importFiles(name, input), 'invalid', `${unit} 1`);
    expect((await ways.db.importFiles(name, input, { skipBadRows: true })).rejected).toMatchObject(rejected(unit));
    expect((await ways.stored(name, 'k')).flat()).toEqual([...FAULTS.keys()]);
  });

  test('makes a dead letter of its message alone, with all its rows', async () => {
    const name = await ways.table('k INT, s STRING');
    const messages = lines.map((line, index) => Buffer.from(index % 2 ? line : `{"k":-1}\n${line}`, 'latin1'));
    expect(await ways.send(name, ...messages)).toEqual(
      FAULTS.flatMap(([, reason]) => [expect.stringContaining(reason), undefined]),
    );
    expect((await ways.stored(name, 'k')).flat()).toEqual([...FAULTS.keys()]);
  });

  test.each([
    ['a scrap after an object', '{"k":1}\n{"k":9},"s":"x"}\n{"k":2}'],
    ['the end of a line', '"s":[{"k":9},{"k":9}]}\n{"k":1}\n{"k":2}'],
    ['an array that is cut short', '{"k":1}\n[{"k":9},{"k"\n{"k":2}'],
    ['the same from an array on', '{"k":1}\n[{"k":9}],"s":"x"}\n{"k":2}'],
    ['a value that lacks its start', '{"k":1}\n  "k": 9,\n  "s": [\n    {"k":9}\n  ]\n}\n{"k":2}'],
    ['a value that closes too soon', '{"k":1}\n{\n  "k": 9}\n  "s": "x"\n}\n{"k":2}'],
    ['an object on one line with the others', '{"k":1}{"k":9x,"s":{"k":9}}{"k":2}'],
    ['a line of a log', '[INFO] started\n{"k":1}\n{"k":2}'],
    ['a value over several lines', '{"k":1}\n{\n  "k": 9x,\n  "s": [\n    {"k":9}\n  ]\n}\n{\n  "k": 2\n}'],
    ['the same with no indent', '{"k":1}\n{\n"k": 9x,\n"s": [\n{"k":9},\n{"k":9}\n]\n}\n{\n"k": 2\n}'],
    ['an element on one line with the others', '[{"k":1},{"k":9x,"s":[{"k":9}]},{"k":2}]'],
    ['a wrapper that is cut short', '{"r":[{"k":1}]}\n{"r":[{"k":9},{"k"\n{"r":[{"k":2}]}', '$.r'],
    ['an element of the only wrapper', '{"r":[{"k":1},{"k":9x},{"k":2}]}', '$.r'],
    ['a row that is too large', `{"k":1}\n{"s":"${'x'.repeat(limits.rowBytes)}"}\n{"k":2}`],
  ])('gives no piece of itself as a row: %s', async (_, text, jsonRoot) => {
    const name = await ways.table('k INT, s STRING');
    const result = await ways.db.importFiles(name, bytes(text, { format: 'json', jsonRoot }), { skipBadRows: true });
    expect(result.rejected).toHaveLength(1);
    expect(await rows(ways.db, `SELECT k FROM ${name}`)).toEqual([[1], [2]]);
  });

  test.each([
    '[{"k":1},{"k":2}',
    '[{"k":1},{"s":"x,{"k":2}]',
    '[{"s":{"k":1}},"k":2},{"k":3}]',
    '[{"k":1}{"k":2}]',
    '[{"k":1},{"s":"k":9},{"k":9}],"k":2}]',
  ])('refuses the write if its end cannot be told: %s', async (text) => {
    const options = { create: true, skipBadRows: true };
    await refused(ways.db.importFiles(ways.newName(), bytes(text), options), 'invalid', 'not valid JSON');
  });

  test.each(['db', 'remote'])('rejects that object alone, through %s', async (way) => {
    const name = await ways.table('k INT, s STRING');
    const circle = {};
    circle.s = circle;
    const bad = [{ s: '\ud83d' }, null, [{ k: 9 }], circle, { s: new Map() }, { k: 1, K: 2 }, { x: 1 }, { k: 0.5 }];
    const objects = bad.flatMap((row, k) => [row, { k }]);
    await refused(ways[way].write(name, objects), 'invalid', 'row 1', 'not valid Unicode');
    const { rejected } = await ways[way].write(name, objects, { skipBadRows: true });
    expect(rejected.map(({ place }) => place)).toEqual(bad.map((_, index) => `row ${2 * index + 1}`));
    expect((await ways.stored(name, 'k')).flat()).toEqual([...bad.keys()]);
  });
});
