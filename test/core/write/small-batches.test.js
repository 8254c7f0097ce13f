// A little JSON is cast, sorted and written without DuckDB. It must give just what DuckDB gives.
import { expect, test } from 'vitest';
import { openEngine, rows } from '../../support/databases.js';
import { seeded } from '../../support/random.js';

const QUIET = { autoMaintenance: false };

const PLAIN = {
  int: ['0', '-0', '7', '-3', '2147483647', '-2147483647'],
  long: ['0', '-1', '12', '9007199254740991', '-9007199254740991', '1767225600000'],
  double: [
    '0',
    '-0.0',
    '0.1',
    '-2.5',
    '3',
    '1e3',
    '1.7976931348623157e299',
    '0.30000000000000004',
    '123456789012345.6',
    '1E-7',
  ],
  string: [
    '""',
    '"a"',
    '"ab"',
    '"a\\u0000"',
    '"é"',
    '"\uffff"',
    '"😀"',
    '"the same start, 1"',
    '"the same start, 2"',
    `"${'long'.repeat(30)}"`,
  ],
  bool: ['true', 'false'],
  timestamp: [
    '"2026-03-14T10:30:00Z"',
    '"2026-03-14 10:30:00.5"',
    '"1969-12-31T23:59:59.999999"',
    '"2024-02-29T00:00:00"',
    '"1900-01-01 00:00:00"',
  ],
  date: ['"2026-03-14"', '"1969-12-31"', '"2024-02-29"', '"1000-01-01"', '"9999-12-31"'],
  'decimal(9,2)': ['0', '-0.05', '1.5', '9999999.99', '12'],
  'decimal(18,4)': ['0.0001', '-12345678901.2345', '3'],
};

/** Each goes through DuckDB's casts, which may take it or refuse it. */
const OTHER = {
  int: ['2147483648', '-2147483648', '3.0', '1.5', '1e2', '"5"', 'true', '[1]'],
  long: ['9007199254740993', '9223372036854775808', '"x"'],
  double: ['1e999', '1e-400', '"NaN"', '"1,5"', 'false', '{"a":1}', 'NaN', '-Infinity'],
  bool: ['1', '"yes"', '2'],
  timestamp: [
    '"2026-02-30T00:00:00"',
    '"2026-03-14T24:00:00"',
    '"2026-03-14T10:30:60"',
    '"2026-03-14T10:30:00+02:00"',
    '"2026-03-14T10:30:00."',
    '"2026-03-14T10:30:00.1234567"',
    '"2026-03-14"',
    '"9999-01-01 00:00:00.000001"',
    '1767225600',
    '1767225600000',
    '20260314',
    '"2026-03-14Z"',
  ],
  date: ['"2023-02-29"', '"2026-13-01"', '"0000-01-01"', '"2026-3-14"', '20260314'],
  'decimal(9,2)': ['0.001', '10000000', '1.500', '1e1'],
  'decimal(18,4)': ['99999999999999.9999'],
  string: ['5', '{"a": [1]}'],
};

const TYPES = Object.keys(PLAIN);
const COLUMNS = TYPES.map((type, index) => `c${index} ${type}`).join();

const KEYS = [
  '',
  "partition_keys 'c3', chunk_size 4",
  "row_keys 'c3'",
  "row_keys 'c2,c4', sequence_column 'c5', partition_keys ':hash c3 3', chunk_size 7",
  "row_keys ':getOrElse c3 none', segment_key ':round c0 5', partition_keys ':timeslice c5 7d,:stringPrefix c3 1,:monthOfYear c5'",
  "unique_key 'c0,c6', sort_keys 'c3,:round c2 2', partition_keys 'c4', sequence_column 'c3'",
  "sort_keys 'c7', segment_key ':string x'",
  "row_keys 'c0', bulk_write_mode 'true'",
];

/** Writes the lines as they are, and with an option that changes nothing but keeps them from the shortcut. */
async function bothWays(db, options, lines) {
  const outcomes = [];
  for (const read of [{}, { nulls: ['no such marker'] }]) {
    await db.sql(`DROP TABLE IF EXISTS t; CREATE TABLE t (${COLUMNS}) ${options && `OPTIONS (${options})`}`);
    const error = await db
      .importFiles('t', [{ source: Buffer.from(lines.join('\n')), format: 'ndjson', ...read }])
      .then(
        () => undefined,
        ({ message }) => message,
      );
    const { memtable } = await db.withServices(
      async ({ catalog }) => (await catalog.find({ database: 'filodb', name: 't', version: 0 })).head.state,
    );
    const { bounds, chunksets, columns, blob } = memtable[0] ?? {};
    const isOwn = Boolean(blob) && !Buffer.from(blob.inline, 'base64').includes('DuckDB');
    outcomes.push({ isOwn, seen: { error, rows: await rows(db, 'FROM t'), bounds, chunksets, columns } });
  }
  expect(outcomes[0].seen, lines.join('\n')).toEqual(outcomes[1].seen);
  expect(outcomes[1].isOwn).toBe(false);
  return outcomes[0].isOwn;
}

test.each(KEYS)('plain values are stored the same either way, with the options [%s]', async (options) => {
  const [db, random] = [await openEngine('memory:', QUIET), seeded(options.length)];
  for (const count of [1, 9, 300]) {
    const field = (type, index) =>
      random.chance(0.1) ? [] : `"c${index}": ${random.chance(0.1) ? 'null' : random.pick(PLAIN[type])}`;
    const lines = random.times(count, () => `{${TYPES.flatMap(field)}}`);
    expect(await bothWays(db, options, lines), 'it took the shortcut').toBe(true);
  }
});

test('any other value is taken or refused just as the casts decide', async () => {
  const db = await openEngine('memory:', QUIET);
  for (const [type, values] of Object.entries(OTHER))
    for (const text of values) await bothWays(db, '', [`{"c${TYPES.indexOf(type)}": ${text}}`]);
});

test('random numbers are read to the same last digit', async () => {
  const [db, random] = [await openEngine('memory:', { ...QUIET, inlineBatchBytes: 1e6 }), seeded(1)];
  const digits = (most) => random.times(1 + random.below(most), () => random.below(10)).join('');
  const lines = random.times(
    3000,
    () =>
      `{"c1": ${Number(digits(15))}, "c2": ${random.pick(['', '-'])}${Number(digits(9))}.${digits(12)}, "c3": "${digits(9)}"}`,
  );
  expect(await bothWays(db, "row_keys 'c3'", lines)).toBe(true);
});
