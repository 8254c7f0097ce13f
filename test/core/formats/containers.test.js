import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { refused } from '../../support/databases.js';
import {
  columnsOf,
  fixture,
  fixtureBytes,
  numberCell,
  SKIPPABLE_FRAME,
  sharedDatabase,
  textCell,
  workbookOf,
  zipOf,
  zstdOf,
} from '../../support/typed-files.js';

const { load } = await sharedDatabase();

const CSV = 'id,v\n1,2\n';
const ONE_ROW = { types: 'id:long v:long', rows: [['1', '2']] };
const [BOOK, ZSTD, CHECKED] = ['book.xlsx', 'rows.csv.zst', 'made/checked.zst'].map(fixtureBytes);

function flipped(bytes, at) {
  const copy = Buffer.from(bytes);
  copy[at] ^= 1;
  return copy;
}

test.each([
  ['zstd', ZSTD],
  ['a workbook', BOOK],
  ['zstd in several frames', Buffer.concat([SKIPPABLE_FRAME, zstdOf('id,v\n1'), SKIPPABLE_FRAME, zstdOf(',2\n')])],
  ['a gzipped zip', gzipSync(zipOf({ 'a.csv': CSV }, { method: 0 }))],
])('%s is read with no name to go by', async (_, bytes) => {
  expect(await load(bytes)).toMatchObject(ONE_ROW);
});

test('a zip is read as a folder is, and says what it leaves out', async () => {
  const zip = zipOf({
    'é=x/': '',
    'é=x/rows.csv.zst': ZSTD,
    'é=y/book.xlsx': BOOK,
    'é=z/10.csv.gz': gzipSync('id,v\n1,10\n'),
    'é=z/9.json': '{"id":1,"v":9}',
    '__MACOSX/._rows.csv.zst': '\0\x05',
    'README.txt': 'Sales, by shop',
  });
  expect(await load(zip, { rowKeys: ['id', 'é'] })).toMatchObject({
    rows: ['1 10 z', '1 2 x', '1 2 y'].map((row) => row.split(' ')),
    notes: [expect.stringMatching(/left out 2 files.*__MACOSX.*README/)],
  });
});

test.each([
  ['cut zstd', CHECKED.subarray(0, -2), 'ends early'],
  ['damaged zstd', flipped(CHECKED, CHECKED.length - 1), 'zstd data is broken'],
  ['zstd with something after it', Buffer.concat([ZSTD, Buffer.from('3,4\n5,6\n')]), 'zstd data is broken'],
  ['a cut zip', zipOf({ a: CSV }).subarray(0, -4), 'zip file is broken'],
  ['a damaged zip', flipped(zipOf({ a: CSV }, { method: 0 }), 36), 'checksum'],
  ['an encrypted zip', zipOf({ a: CSV }, { flags: 1 }), 'encrypted'],
  ['a zip of bzip2', zipOf({ a: CSV }, { method: 12 }), 'bzip2'],
  ['an empty zip', zipOf({}), 'no file of rows'],
  ['a bad row in a zip', zipOf({ 'a.csv': CSV, 'b.csv': 'id,v\n1,2,3\n' }), 'b.csv, line 2'],
  ['.ods', zipOf({ mimetype: 'a', 'content.xml': '<a/>' }), '.ods'],
  ['.xls', Buffer.from('d0cf11e0a1b11ae1', 'hex'), '.xls'],
  ['bzip2', Buffer.from('BZh91AY&SY'), 'bzip2'],
  ['xz', Buffer.from('fd377a585a0000', 'hex'), 'xz'],
  ['tar', gzipSync(`${'a.csv'.padEnd(257, '\0')}ustar\0`), 'tar archive'],
  ['Avro', Buffer.from('Obj\x01\x04'), 'Avro'],
  ['HTML', Buffer.from('<html><table></table></html>'), 'HTML'],
])('%s is refused by its cause', (_, bytes, cause) => refused(load(bytes), 'invalid', cause));

describe('the limit on expanded size', () => {
  const rows = `id\n${'1\n'.repeat(30_000)}`;
  const repeats = Array(200).fill(['<c t="s"><v>0</v></c>']);

  test.each([
    ['zstd', CHECKED],
    ['the files of a zip together', zipOf({ a: rows, b: rows })],
    ['gzip in a zip', zipOf({ a: gzipSync(rows + rows) })],
    ["a workbook's XML", workbookOf(Array(9000).fill([numberCell(1)]))],
    ["a workbook's shared strings", workbookOf(repeats, { strings: ['x'.repeat(1000)] })],
  ])('holds for %s', (_, source) => refused(load({ source, maxBytes: 100_000 }), 'too_large', 'unzip to'));

  test('holds for containers in containers', async () => {
    const source = [1, 2, 3, 4, 5, 6].reduce((bytes) => gzipSync(bytes), CSV);
    await refused(load(source), 'too_large', 'nested');
  });
});

describe('the content decides the format', () => {
  test.each([
    [{ name: 'a.csv', source: BOOK }],
    [{ name: 'a.xlsx', source: CSV }],
    [{ name: 'a.parquet', source: CSV }],
    [{ name: 'a.json', source: CSV }],
    [{ name: 'a.tsv', source: CSV }],
    [{ name: 'a.csv.gz', source: '{"id":1,"v":2}\n' }],
    [{ format: 'csv', source: '[{"id":1,"v":2}]' }],
    [{ format: 'json', source: ZSTD }],
  ])('of input %#', async ({ source, ...rest }) => {
    expect(await load({ ...rest, source: Buffer.from(source) })).toMatchObject(ONE_ROW);
  });

  test('of Parquet and Arrow under another name', async () => {
    const [parquet, arrow] = ['unsigned.parquet', 'seconds.arrows'].map(fixtureBytes);
    expect((await load({ source: parquet, name: 'a.csv', format: 'arrow' })).types).toBe('u:decimal(20,0) u32:long');
    expect((await load({ source: arrow, name: 'a.parquet' })).types).toBe('id:long ts:timestamp');
  });

  test('but a header may start like a magic number', async () => {
    expect((await load(Buffer.from('PAR1,ORC\n1,2\n'))).types).toBe('PAR1:long ORC:long');
  });
});

describe('a workbook', () => {
  const source = fixture('made/openpyxl.xlsx');

  test('with several sheets of rows needs one named', async () => {
    await refused(load(source), 'invalid', '"Notes", "Sales"', '--sheet');
    await refused(load(source, { sheet: 'Sale' }), 'invalid', 'no sheet "Sale"');
  });

  test('keeps the types of its cells, wherever its table starts', async () => {
    expect(await load({ source, sheet: 'sales', nulls: ['#N/A'], dateFormat: 'dmy', decimal: ',' })).toMatchObject({
      types: 'id:long code:string day:date at:timestamp spent:string paid:bool price:double',
      rows: [
        ['1', '12', '2026-03-14', '2026-03-14 10:30:05', '30:00:00', 'true', '1.234'],
        ['2', '34', null, null, null, 'false', null],
      ],
      notes: [expect.stringContaining('row 2: left out as a title')],
    });
  });

  test('says where it holds errors', async () => {
    expect((await load(source, { sheet: 'Sales' })).notes[0]).toContain('H6 ("#N/A")');
  });

  test("gives its formulas' stored results, and doubts a placeholder", async () => {
    expect(await load(fixture('made/xlsxwriter.xlsx'))).toMatchObject({
      rows: [['2', '0', 'a <b>']],
      notes: [expect.stringMatching(/B2.*never have been calculated/)],
    });
    const uncalculated = workbookOf([[textCell('a')], ['<c><f>1+1</f><v/></c>']]);
    await refused(load(uncalculated), 'invalid', 'cell A2', 'no stored result');
  });

  test('tells dates by their formats', async () => {
    const cases = [
      [14, 46095, '2026-03-14'],
      [14, 46095.5, '2026-03-14 12:00:00'],
      [14, 59, '1900-02-28'],
      ['[$-409]mmm\\ yy;@', 61, '1900-03-01'],
      ['yyyy-mm-dd hh:mm:ss.000', 46095.999999999, '2026-03-15 00:00:00'],
      ['h:mm AM/PM', 0.4375, '10:30:00'],
      ['[mm]:ss', 1.5, '36:00:00'],
      ['0.0 "days"', 46095, '46095'],
      ['[Red]General\\m', 3, '3'],
      ['0.00E+00', '1.1000000000000001', '1.1'],
    ];
    const rows = [
      cases.map((_, index) => textCell(`c${index}`)),
      cases.map(([, n], index) => numberCell(n, index + 1)),
    ];
    const loaded = await load(workbookOf(rows, { formats: cases.map(([format]) => format) }));
    expect(loaded.rows).toEqual([cases.map(([, , text]) => text)]);
    const noDay = workbookOf([[textCell('a')], [numberCell(60, 1)]], { formats: [14] });
    await refused(load(noDay, { columns: columnsOf('a:date') }), 'invalid', '1900-02-29');
  });

  test('takes no count of days for milliseconds', async () => {
    const book = workbookOf([[textCell('ts')], [numberCell(46095)]]);
    await refused(load(book, { columns: columnsOf('ts:timestamp') }), 'invalid', 'row 2', 'format the cell as a date');
  });

  test('names the row of a bad value, below cells of several lines', async () => {
    const rows = ['a', 'x\ny\nz', 'w'].map((text, row) => [textCell(text), row === 1 ? numberCell(1) : textCell('b')]);
    const columns = columnsOf('a:string b:int');
    await refused(load(workbookOf(rows), { columns }), 'invalid', 'row 3, column "b"');
    expect((await load(workbookOf(rows), { columns, skipBadRows: true })).rejected).toMatchObject([{ place: 'row 3' }]);
  });

  test('finds the shared strings that it has put on disk', async () => {
    const strings = ['x'.repeat(4_200_000), 'name', 'é😀', 'last'];
    const rows = [1, 3, 2].map((index) => [`<c t="s"><v>${index}</v></c>`]);
    expect((await load(workbookOf(rows, { strings }))).rows).toEqual([['last'], ['é😀']]);
  });
});
