// The types of a large CSV file are guessed from its first rows. No later value may be bent to fit the guess.
import { expect, test } from 'vitest';
import { openForTest, refused, tempFile, value } from '../../support/databases.js';

const ROWS = 40_000;
const PADDING = 'x'.repeat(50);

const fileOf = (usual, last) =>
  tempFile(
    'large.csv',
    `id,v,pad\n${Array.from({ length: ROWS }, (_, id) => `${id},${usual},${PADDING}\n`).join('')}${ROWS},${last},x\n`,
  );

test.each([
  ['12', '13', 'long', 13],
  ['12', ' 13 ', 'long', 13],
  ['12', '1.5', 'double', 1.5],
  ['12', '3.0', 'double', 3],
  ['12', '007', 'string', '007'],
  ['12', '+7', 'string', '+7'],
  ['1.5', '9007199254740993', 'string', '9007199254740993'],
  ['1.5', '-Infinity', 'double', -Infinity],
  ['true', '1', 'string', '1'],
  ['2026-01-01', '2026-01-02 10:00:00', 'timestamp', '2026-01-02T10:00:00.000Z'],
  ['2026-01-01', '20260102', 'string', '20260102'],
  ['2026-01-01 10:00:00', '2026-01-01T10:00:00+02:00', 'timestamp', '2026-01-01T08:00:00.000Z'],
  ['2026-01-01 10:00:00', '1700000000000', 'string', '1700000000000'],
  ['', '5', 'long', 5],
  ['NaN', '5', 'double', 5],
])('%j and then %j make a %s', async (usual, last, type, expected) => {
  const db = await openForTest();
  expect((await db.importFiles('t', [fileOf(usual, last)], { create: true })).rows).toBe(ROWS + 1);
  const { columns, rows } = await db.sql(`SELECT v FROM t WHERE id = ${ROWS}`);
  expect([columns[0].type, rows]).toEqual([type, [[expected]]]);
});

test('a key that only fits the type of all the rows is accepted', async () => {
  const db = await openForTest();
  await db.importFiles('t', [fileOf('12', 'A1')], { create: true, partitionKeys: [':stringPrefix v 1'] });
  expect(await value(db, "SELECT id FROM t WHERE v = 'A1'")).toBe(ROWS);
});

test('a late fault is still given with its line, and nothing is stored', async () => {
  const db = await openForTest();
  await refused(
    db.importFiles('t', [fileOf('2026-01-01', '2026-02-30')], { create: true }),
    'invalid',
    `line ${ROWS + 2}`,
    '2026-02-30',
  );
  expect(await db.listDatasets()).toEqual([]);
});
