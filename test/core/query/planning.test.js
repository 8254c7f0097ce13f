// Planning needs a syntax tree and a partition index. Neither a store nor a file exists here.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { DuckDB } from '../../../dist/packages/core/src/duckdb/duckdb.js';
import { inTwoPhases } from '../../../dist/packages/core/src/query/aggregates/partial.js';
import { columnTest, relationsOf } from '../../../dist/packages/core/src/query/bind/relations.js';
import { matching } from '../../../dist/packages/core/src/query/prune/partition-search.js';
import { prune } from '../../../dist/packages/core/src/query/prune/relations.js';
import { chooseBatches, chooseRows } from '../../../dist/packages/core/src/query/scans/choose.js';
import { planSplits } from '../../../dist/packages/core/src/query/scans/splits.js';
import { Session } from '../../../dist/packages/core/src/query/session.js';
import { define } from '../../../dist/packages/core/src/schema/define.js';
import { Select } from '../../../dist/packages/core/src/sql/select.js';
import { statementsOf } from '../../../dist/packages/core/src/sql/text.js';
import { tokenize } from '../../../dist/packages/core/src/sql/tokens.js';
import { Operation } from '../../../dist/packages/core/src/storage/operation.js';
import { columnsOf } from '../../support/one-engine.js';

const definition = define('sales', {
  columns: columnsOf('shop:string,id:int,price:int'),
  partitionKeys: ['shop'],
  rowKeys: ['id'],
});
const ROWS = 100_000;

/** A chunkset and a row group for each shop. */
const file = (id, shops, ids, prices) => ({
  id,
  run: id,
  rows: shops.length * ROWS,
  columns: definition.columns.map((column) => column.id),
  bounds: [
    [shops[0], shops.at(-1), false],
    [...ids, false],
    [...prices, false],
  ],
  chunksets: shops.map((shop, index) => ({
    partition: [shop],
    start: index * ROWS,
    rows: ROWS,
    keys: [[...ids, false]],
  })),
  rowGroups: shops.map(() => ({ rows: ROWS, extents: Array(3).fill([0, 1000, 0]) })),
});

const state = {
  definition,
  files: [file('old', ['a', 'b', 'c'], [0, 99], [1, 10]), file('new', ['b', 'd'], [100, 199], [1, 500])],
  memtable: [file('batch', ['d'], [150, 250], [1, 2])],
};

const folder = mkdtempSync(join(tmpdir(), 'filotest-'));
let duckdb;
beforeAll(async () => {
  duckdb = await DuckDB.start(folder, { threads: 1, memoryBytes: 2 ** 28 });
});
afterAll(() => {
  duckdb.close();
  rmSync(folder, { recursive: true });
});

async function planOf(sql, parameters = []) {
  const op = new Operation();
  onTestFinished(() => op.end());
  const select = await Select.parse(duckdb, sql);
  const pinned = { label: 'sales', dataset: { database: 'filodb', name: 'sales', version: 0 }, snapshot: { state } };
  const relations = relationsOf(
    select,
    select.scopes.datasets.map(() => pinned),
  );
  const bound = { select, relations, isColumn: columnTest(select, relations) };
  const session = await Session.start(duckdb, op, parameters);
  return { ...bound, session, relations: await prune(session, bound) };
}

const relationOf = async (...query) => (await planOf(...query)).relations[0];

test('the statements of a script carry the tokens that their texts have', () => {
  const statements = statementsOf(`SELECT 'a;b', /* c */ "x y"\n FROM t WHERE n=? LIMIT?;; (FROM\u00a0u)`);
  expect(statements.map(({ sql }) => sql)).toEqual([`SELECT 'a;b', "x y"\nFROM t WHERE n=$1 LIMIT $2`, '(FROM u)']);
  for (const text of [...statements, statements[0].slice(3, 6)]) expect(text.tokens).toEqual(tokenize(text.sql));
});

test.each([
  ['SELECT count(*) FROM sales', ''],
  ['SELECT price FROM sales WHERE id = 1', 'id,price'],
  ['WITH s AS (FROM sales) SELECT shop FROM s', 'shop'],
  ['SELECT s FROM sales s', 'shop,id,price'],
])('%s binds the columns %j', async (sql, names) => {
  expect((await relationOf(sql)).columns.map(({ name }) => name).join()).toBe(names);
});

test.each([
  ["shop = 'b'", { old: [{ start: ROWS, end: 2 * ROWS }], new: [{ start: 0, end: ROWS }] }],
  [
    "upper(shop) IN ('A', 'C')",
    {
      old: [
        { start: 0, end: ROWS },
        { start: 2 * ROWS, end: 3 * ROWS },
      ],
    },
  ],
  ['id = $1', { new: 'all' }],
  ['price > 5 * 4', { new: 'all' }],
  ["shop = 'a' AND price > 20", {}],
  ['random() < 0.5', { old: 'all', new: 'all' }],
])('WHERE %s scans only the rows that may match', async (where, expected) => {
  const { predicate } = await relationOf(`FROM sales WHERE ${where}`, [120]);
  const scans = state.files.flatMap((each) => chooseRows(each, matching(definition, predicate)) ?? []);
  expect(Object.fromEntries(scans.map((scan) => [scan.file.id, scan.ranges ?? 'all']))).toEqual(expected);
});

test('a batch is ruled out by its keys alone, since it may supersede a row that matches', async () => {
  const batches = async (where) =>
    chooseBatches(state, (await relationOf(`FROM sales WHERE ${where}`)).predicate).flat();
  expect(await batches('price > 100')).toEqual(state.memtable);
  expect(await batches('id < 100')).toEqual([]);
});

test('splits hold each matching chunkset once, in equal parts', async () => {
  const { predicate, columns } = await relationOf("FROM sales WHERE shop <> 'd'");
  expect(planSplits(state, predicate, columns, { workers: 2, workerBytes: 1, workerMaxBytes: 1e9 })).toEqual([
    { old: [{ start: 0, end: 2 * ROWS }] },
    { old: [{ start: 2 * ROWS, end: 3 * ROWS }], new: [{ start: 0, end: ROWS }] },
  ]);
  expect(planSplits(state, predicate, columns, { workers: 2, workerBytes: 1e9, workerMaxBytes: 1e9 })).toEqual([]);
});

test('an average has two phases, and a median has none', async () => {
  const phasesOf = async (call) => {
    const plan = await planOf(`SELECT shop, ${call}(price) FROM sales WHERE id > 5 GROUP BY shop`);
    return inTwoPhases(plan, plan.relations[0]);
  };
  const { partial, final } = await phasesOf('avg');
  expect(partial.partials).toEqual([
    ['(count_star())', 'BIGINT'],
    ['(sum(price))', 'HUGEINT'],
    ['(count(price))', 'BIGINT'],
  ]);
  expect(partial.clauses).toMatch(/WHERE .*id > 5.* GROUP BY \(shop\)/);
  expect(final.root.where_clause).toBeUndefined();
  expect(await phasesOf('median')).toBeUndefined();
});
