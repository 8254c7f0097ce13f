// Columns whose first values are plain integers or times are cast with no checks, but only if all their values are.
import { expect, test } from 'vitest';
import { refused } from '../../support/databases.js';
import { oneEngine } from '../../support/one-engine.js';

const engine = oneEngine();
const TYPED = { columns: 'n:int,at:timestamp,s:string' };

/** More plain rows than the sample holds, and then this one, which is on line 202. */
const endingIn = (row) => `n,at,s~${'-10,2026-03-14 10:30:00,a~'.repeat(200)}${row}~`;

async function lastRow(row, options) {
  await engine.load(endingIn(row), options);
  return (await engine.rows()).at(-1);
}

test.for([
  [',,"b"', [null, null, 'b']],
  ['0,2026-03-14,b~', [0, '2026-03-14T00:00:00.000Z', 'b']],
  ['7,2026-03-14 10:30:00+02:00,b', [7, '2026-03-14T08:30:00.000Z', 'b']],
  ['"7","2026-03-14T10:30:00+02:00","b~c"', [7, '2026-03-14T08:30:00.000Z', 'b\nc']],
  [' 7.0 ,2026-03-14 10:30,b', [7, '2026-03-14T10:30:00.000Z', 'b']],
])('a late %s is read as it would be anywhere', async ([row, expected]) => {
  expect(await lastRow(row, TYPED)).toEqual(expected);
});

test.for(['1.5,,b', '0x10,,b', '"1.5",,"b~c"', '3000000000,,b', '1,2026-02-30 10:30:00,b', '1,epoch,b'])(
  'a late %s is refused, or left out',
  async (row) => {
    await refused(engine.load(endingIn(row), TYPED), 'invalid', 'line 202');
    const { rows, rejected } = await engine.load(endingIn(row), { ...TYPED, skipBadRows: true });
    expect([rows, rejected.length]).toEqual([200, 1]);
  },
);

test('a time zone still applies to plain times', async () => {
  const options = { ...TYPED, read: { timezone: 'Europe/Berlin' } };
  expect(await lastRow('1,2026-07-14 10:30:00,b', options)).toEqual([1, '2026-07-14T08:30:00.000Z', 'b']);
});

test('a delimiter that a time may hold still parts the cells', async () => {
  const load = engine.load(`day n~${'2026-03-14 1~'.repeat(200)}2026-03-14 10:30:00 1`, { read: { delimiter: ' ' } });
  await refused(load, 'invalid', 'line 202');
});
