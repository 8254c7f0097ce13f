import * as arrow from 'apache-arrow';
import { describe, expect, test } from 'vitest';
import { refused } from '../../support/databases.js';
import { columnsOf, fixture, fixtureBytes, sharedDatabase } from '../../support/typed-files.js';

const { db, newName, contents, load } = await sharedDatabase();

const CITIES = [
  ['1', 'Oslo'],
  ['2', 'a name longer than twelve bytes'],
  ['3', null],
];

test.each([
  ['seconds.arrows', 'id:long ts:timestamp', [['1', '2026-03-14 10:30:00']]],
  ['pandas.feather', 'id:long city:string', CITIES],
  ['polars-categorical.arrow', 'id:long city:string', CITIES],
  ['unsigned.parquet', 'u:decimal(20,0) u32:long', ['1 1', '18446744073709551615 4294967295']],
  ['wide-decimal.parquet', 'id:long amount:decimal(38,2)', ['1 12.50', '2 -3.75']],
  ['pandas-index.parquet', 'v:long id:long', ['7 1', '8 2', '9 3']],
  ['made/range.feather', 'v:long id:long', ['7 10', '8 7']],
  ['made/multi-index.parquet', 'v:long k:string j:long', ['7 a 3', '8 b 1']],
  ['made/unnamed-index.feather', 'v:long __index_level_0__:string', ['7 x', '8 y']],
  ['made/default-index.parquet', 'v:long', ['7', '8']],
  ['made/fastparquet.parquet', 'v:string', ['-00:00:05', '25:00:00.5']],
  ['made/runs.arrows', 'v:string', ['a', 'a', 'b', [null]]],
  ['made/delta.arrow', 'v:string', ['a', 'a', 'b', 'c']],
  ['made/replaced.arrows', 'v:string', ['a', 'a', 'b', 'c']],
])('%s is read as it was written', async (file, types, rows) => {
  const expected = rows.map((row) => (Array.isArray(row) ? row : row.split(' ')));
  expect(await load(fixture(file))).toMatchObject({ types, rows: expected, notes: [] });
});

test('a wide decimal goes exactly into a given column, and its file is left as it was', async () => {
  const before = fixtureBytes('wide-decimal.parquet');
  const { rows } = await load(fixture('wide-decimal.parquet'), { columns: columnsOf('id:int amount:decimal(38,2)') });
  expect(rows.map(([, amount]) => amount)).toEqual(['12.50', '-3.75']);
  expect(fixtureBytes('wide-decimal.parquet')).toEqual(before);
});

const NOW = '2026-03-14 10:30:05';
const WIDEST = `-${'9'.repeat(38)}.${'1'.repeat(38)}`;

/** Each column's type and text, and its JSON if that is not the text in quotes. */
const TYPES = {
  ts_s: ['timestamp', NOW],
  ts_s_zoned: ['timestamp', NOW, `"${NOW}+00"`],
  ts_ms: ['timestamp', NOW],
  ts_ns: ['timestamp', '1969-12-31 23:59:59.999999', '"1969-12-31 23:59:59.999999999"'],
  ts_ns_zoned: ['timestamp', '1969-12-31 23:59:59.999999', '"1969-12-31 23:59:59.999999999+00"'],
  date64: ['date', '2026-03-14'],
  time_s: ['string', '10:30:05'],
  time_ns: ['string', '10:30:05.123456789'],
  duration_s: ['string', '25:00:00'],
  duration_ns: ['string', '-00:00:01.500000001'],
  uint32: ['long', '4294967295', '4294967295'],
  uint64: ['decimal(20,0)', '18446744073709551615', '18446744073709551615'],
  uint64_small: ['long', '5', '5'],
  float16: ['double', '1.5', '1.5'],
  decimal32: ['decimal(7,2)', '12.50', '12.50'],
  decimal64: ['decimal(15,2)', '-0.50', '-0.50'],
  decimal256: ['decimal(38,2)', '-3.75', '-3.75'],
  decimal256_full: ['string', WIDEST, WIDEST],
  string_view: ['string', 'a text of more than twelve bytes'],
  binary_view: ['string', 'a'],
  large_string: ['string', 'é'],
  dictionary: ['timestamp', NOW],
  list_view: ['string', '[1,4611686018427387905]', '[1,4611686018427387905]'],
  map: ['string', `{"1":"${NOW}"}`, `{"1":"${NOW}"}`],
  struct: ['string', '{"a":1,"A":2}', '{"a":1,"A":2}'],
  uuid: ['string', '80000000-0000-0000-0000-000000000005'],
  json: ['string', '{"a": 1.10}', '{"a": 1.10}'],
  bool8: ['bool', 'true', 'true'],
  period: ['string', '2026-03'],
};

test.each(['types.parquet', 'types.arrows', 'types-lz4.arrow', 'types-zstd.arrows'])(
  'every type of %s keeps its meaning, by itself and nested',
  async (file) => {
    const { types, rows } = await load(fixture(`made/${file}`));
    const entries = Object.entries(TYPES);
    const nested = entries.map(([name, [, text, json = `"${text}"`]]) => `"${name}":[${json},null]`);
    expect(types).toBe(`${entries.map(([name, [type]]) => `${name}:${type}`).join(' ')} nested:string`);
    expect(rows).toEqual([[...entries.map(([, [, text]]) => text), `{${nested}}`], rows[0].map(() => null)]);
  },
);

test.each([
  ['union.arrows', 'Union'],
  ['interval.arrows', 'Interval (month-day-nano)'],
  ['negative-scale.arrows', 'Decimal(5, -2)'],
  ['fixed-dictionary.arrows', 'dictionary of FixedSizeBinary'],
  ['extension.parquet', 'acme.cents'],
  ['int128.parquet', 'Int128'],
])('%s is refused by the name of its type', (file, type) =>
  refused(load(fixture(`made/${file}`)), 'invalid', 'column "v"', type),
);

/** An Arrow table of one column, from the integers that store it. */
const stored = (type, data) => new arrow.Table({ v: arrow.makeVector(arrow.makeData({ type, data })) });

async function written(table, options) {
  const name = newName();
  const { notes, rejected } = await db.write(name, table, { create: true, ...options });
  return { notes, rejected, ...(await contents(name)) };
}

describe('an Arrow table', () => {
  test.each([
    [new arrow.TimestampSecond(), BigInt64Array.of(1773484205n), 'timestamp', NOW],
    [new arrow.DateMillisecond(), BigInt64Array.of(1773484205000n), 'timestamp', NOW],
    [new arrow.IntervalDayTime(), Int32Array.of(-2, -1500), 'string', '-2 days -00:00:01.5'],
    [new arrow.IntervalYearMonth(), Int32Array.of(-14), 'string', '-1 year -2 months'],
  ])('keeps the unit of %s', async (type, data, column, text) => {
    expect(await written(stored(type, data))).toMatchObject({ types: `v:${column}`, rows: [[text]] });
  });

  test('may be empty, or a slice', async () => {
    const table = arrow.tableFromArrays({ id: Int32Array.of(1, 2, 3), v: ['a', 'b', 'c'] });
    expect((await written(table.slice(1, 2))).rows).toEqual([['2', 'b']]);
    expect(await written(new arrow.Table(table.schema))).toMatchObject({ types: 'id:int v:string', rows: [] });
  });

  test('gives a column of numbers the count of a duration, and says its unit', async () => {
    const table = stored(new arrow.DurationMillisecond(), BigInt64Array.of(1500n));
    const { rows, notes } = await written(table, { columns: columnsOf('v:long') });
    expect([rows, notes]).toEqual([[['1500']], [expect.stringContaining('counts milliseconds')]]);
  });

  test('of an unknown extension type is read as it is stored, unless that is a new column of codes', async () => {
    const extended = (type, data) => {
      const field = new arrow.Field('v', type, true, new Map([['ARROW:extension:name', 'acme.price']]));
      const children = [arrow.makeData({ type, data })];
      const rows = arrow.makeData({ type: new arrow.Struct([field]), children });
      return new arrow.Table(new arrow.RecordBatch(new arrow.Schema([field]), rows));
    };
    const read = { rows: [['7']], notes: [expect.stringContaining('acme.price')] };
    const codes = extended(new arrow.Int32(), Int32Array.of(7));
    await refused(written(codes), 'invalid', 'acme.price', '--columns');
    expect(await written(codes, { columns: columnsOf('v:int') })).toMatchObject(read);
    expect(await written(extended(new arrow.Float64(), Float64Array.of(7.5)))).toMatchObject({
      ...read,
      rows: [['7.5']],
    });
  });

  test('loses only the row whose time is out of range', async () => {
    const table = stored(new arrow.TimestampSecond(), BigInt64Array.of(2n ** 62n, 1773484205n));
    expect(await written(table, { skipBadRows: true })).toMatchObject({
      rows: [[NOW]],
      rejected: [{ place: 'row 1' }],
    });
  });
});

describe("pandas' index", () => {
  test.each(['pandas-index.parquet', 'made/multi-index.parquet'])(
    'of %s is left out of a dataset that lacks it, with a note',
    async (file) => {
      const { types, notes } = await load(fixture(file), { columns: columnsOf('v:long') });
      expect(types).toBe('v:long');
      expect(notes[0]).toMatch(/left out "(id|k)", which comes from pandas' index/);
    },
  );

  test('is not made up from a range that does not fit the rows', async () => {
    const { rows, notes } = await load(fixture('made/sliced-range.parquet'));
    expect([rows, notes]).toEqual([[['8']], [expect.stringContaining('a range of 2 values for 1 rows')]]);
  });
});

describe('every row is accounted for', () => {
  const ipc = (format, ...ids) =>
    Buffer.from(arrow.tableToIPC(arrow.tableFromArrays({ id: Int32Array.from(ids) }), format));
  const [first, second] = [ipc('stream', 1, 2), ipc('stream', 3)];
  const parquet = fixtureBytes('hive/shop=north/part0.parquet');

  test('streams one after another are all read', async () => {
    expect((await load(Buffer.concat([first, second]))).rows).toEqual([['1'], ['2'], ['3']]);
  });

  test('a stream with no end mark is read, with a note', async () => {
    expect(await load(first.subarray(0, -8))).toMatchObject({
      rows: [['1'], ['2']],
      notes: [expect.stringContaining('cut short')],
    });
  });

  test.each([
    ['a cut stream', first.subarray(0, -12), 'cut short'],
    ['a stream with something after it', Buffer.concat([first, Buffer.from('and more text')]), 'damaged'],
    ['unlike streams', Buffer.concat([first, fixtureBytes('seconds.arrows')]), 'columns differ'],
    ['a cut Arrow file', ipc('file', 1).subarray(0, -1), 'no footer'],
    ['joined Arrow files', Buffer.concat([ipc('file', 1), ipc('file', 2)]), 'joined'],
    ['joined Parquet files', Buffer.concat([parquet, parquet]), 'joined'],
    ['a cut Parquet file', parquet.subarray(0, -20), 'no footer'],
  ])('%s is refused', (_, bytes, cause) => refused(load(bytes), 'invalid', cause));

  test('a Parquet file whose counts disagree is refused', async () => {
    const bytes = Buffer.from(parquet);
    // In Thrift: the count of rows, 1, and then the list of one row group.
    bytes[bytes.indexOf(Buffer.from('1602191c', 'hex'), bytes.length - 8 - bytes.readUInt32LE(bytes.length - 8)) + 1] =
      4;
    await refused(load(bytes), 'invalid', 'holds 2 rows, but its row groups hold 1');
  });
});
