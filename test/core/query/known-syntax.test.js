import { afterAll, beforeAll, expect, test } from 'vitest';
import { functionKinds } from '../../../dist/packages/core/src/duckdb/functions.js';
import { Engine } from '../../../dist/packages/core/src/engine/engine.js';
import { isKnownNode, isKnownSelect, isRowNode } from '../../../dist/packages/core/src/sql/known.js';
import { AGGREGATES, JSON_FUNCTIONS, ROW_FUNCTIONS } from '../../../dist/packages/core/src/sql/known-functions.js';
import { renderQuery, Unwritable } from '../../../dist/packages/core/src/sql/render.js';
import { parseSelect } from '../../../dist/packages/core/src/sql/tree.js';
import { memoryStore } from '../../../dist/packages/filo/src/index.js';
import { seeded } from '../../support/random.js';
import { statement } from './grammar/statements.js';
import { reading } from './grammar/tape.js';

let [engine, duckdb] = [];
beforeAll(async () => {
  engine = await Engine.start(memoryStore());
  duckdb = await engine.withServices(async ({ tables }) => tables.duckdb);
});
afterAll(() => engine.close());

test("each listed function is DuckDB's, is steady, and is of the kind that it is listed as", async () => {
  const { reshaping, unstable } = await functionKinds(duckdb);
  const all = new Set((await duckdb.rows('SELECT function_name FROM duckdb_functions()')).flat());
  const isWrong = (combinesRows) => (name) =>
    !all.has(name) || unstable.has(name) || reshaping.has(name) !== combinesRows;
  expect([...ROW_FUNCTIONS.keys(), ...JSON_FUNCTIONS].filter(isWrong(false))).toEqual([]);
  expect([...AGGREGATES.keys()].filter(isWrong(true))).toEqual([]);
});

test('a class, type, field or function that is not listed is unknown', async () => {
  const select = await parseSelect(duckdb, 'SELECT upper(a)');
  const [call] = select.select_list;
  expect([isRowNode(call), isKnownNode(call), isKnownSelect(select)]).toEqual([true, true, true]);
  for (const change of [
    { class: 'NEW' },
    { type: 'NEW' },
    { new_field: true },
    { function_name: 'new' },
    { schema: 'b' },
  ])
    expect([isRowNode({ ...call, ...change }), isKnownNode({ ...call, ...change })], JSON.stringify(change)).toEqual([
      false,
      false,
    ]);
  for (const change of [{ new_clause: { type: 'NEW' } }, { modifiers: [{ type: 'NEW_MODIFIER' }] }])
    expect(isKnownSelect({ ...select, ...change })).toBe(false);
});

test('a number that is written back keeps its type and its value', async () => {
  const numbers = [
    '2.',
    '00.50',
    '.5',
    '1e0',
    '1e400',
    '-0.0',
    '2147483648',
    '-2147483648',
    '1'.repeat(30),
    `${'1'.repeat(25)}.`,
    '0.'.padEnd(45, '1'),
  ];
  const sql = `SELECT ${numbers.map((number) => `typeof(${number}), (${number})::TEXT`)}`;
  expect(await duckdb.rows(await renderQuery(duckdb, await parseSelect(duckdb, sql)))).toEqual(await duckdb.rows(sql));
});

test('a tree whose text would be read as another is not written', async () => {
  const select = await parseSelect(duckdb, 'SELECT 1');
  const [one] = select.select_list;
  const small = { ...one, value: { ...one.value, type: { id: 'TINYINT' } } };
  await expect(renderQuery(duckdb, { ...select, select_list: [small] })).rejects.toThrow(Unwritable);
});

test('generated queries can be written back, as samples and continuous queries need', async () => {
  const random = seeded(1);
  const table = { keyed: ['s'], dimensions: ['s', 'v'] };
  let written = 0;
  for (let count = 0; count < Number(process.env.CASES ?? 300); count++) {
    const [{ sql }] = statement('query', reading(random.times(160, () => random.below(10_000))), table);
    const tree = await parseSelect(duckdb, sql).catch(() => undefined);
    if (tree) written += Math.sign((await renderQuery(duckdb, tree)).length);
  }
  expect(written).toBeGreaterThan(250);
});
