import { expect, test, vi } from 'vitest';
import { openEngine, rows } from '../../support/databases.js';

/** Partitions of 1,000 rows, and one that lies across several row groups. */
const SOURCE =
  'SELECT CASE WHEN range BETWEEN 20000 AND 49999 THEN 20 ELSE range // 1000 END AS p, range AS k FROM range(70000)';

async function watchedTable(keys) {
  const db = await openEngine('memory:', { autoMaintenance: false });
  await db.sql(`CREATE TABLE t OPTIONS (partition_keys 'p', chunk_size 16384${keys}) AS ${SOURCE}`);
  await db.flush('t');
  const spy = await db.withServices(async ({ tables }) => vi.spyOn(tables.duckdb, 'rows'));
  return { db, copies: () => spy.mock.calls.filter(([sql]) => sql.startsWith('COPY')).length };
}

async function expectRight(db, filter, from = `(${SOURCE})`) {
  const ask = (table) => rows(db, `SELECT count(*), min(k), sum(k) FROM ${table} WHERE ${filter}`, { cache: false });
  expect(await ask('t'), filter).toEqual(await ask(from));
}

test('the small partitions of a row group share a copy, until one is read often enough for its own', async () => {
  const { db, copies } = await watchedTable('');
  for (const p of [3, 0]) await expectRight(db, `p = ${p}`);
  expect(copies()).toBe(0);
  for (const filter of ['p = 15', 'p = 7', 'p = 0', 'p IN (1, 2)']) await expectRight(db, filter);
  expect(copies()).toBe(1);
  for (let round = 0; round < 8; round++) await expectRight(db, 'p = 7');
  expect(copies()).toBe(2);
});

test('a shared copy gives each scan just its own rows, wherever it lies and whatever has died', async () => {
  const { db } = await watchedTable(", row_keys 'k'");
  const partitions = [15, 16, 17, 19, 20, 50, 57, 64, 65, 66, 69];
  for (const p of [...partitions, ...partitions]) await expectRight(db, `p = ${p}`);
  await db.sql('DELETE FROM t WHERE k % 3 = 0');
  for (const p of partitions) await expectRight(db, `p = ${p}`, `(FROM (${SOURCE}) WHERE k % 3 > 0)`);
});

test.for([
  ['TEXT', ["''", "'a b'", "'it''s'", "'$1 é'", 'NULL']],
  ['LONG', ['-9223372036854775808', '0', '9007199254740993', 'NULL']],
  ['TIMESTAMP', ["'0001-01-01'", "'1969-12-31 23:59:59.999999'", "'9999-12-31 10:00:00'"]],
  ['DATE', ["'0001-01-01'", "'2026-03-14'"]],
  ['BOOLEAN', ['true', 'false', 'NULL']],
])('a scan of one partition of a %s key shows its value, and its type, without reading it', async ([type, values]) => {
  const db = await openEngine('memory:', { autoMaintenance: false });
  const typed = values.map((value) => `CAST(${value} AS ${type === 'LONG' ? 'BIGINT' : type})`);
  const source = `SELECT p, q, n FROM unnest([${typed}]) a(p), range(2) b(q), range(2) c(n)`;
  await db.sql(`CREATE TABLE t OPTIONS (partition_keys 'p,q') AS ${source}; FLUSH t`);
  for (const filter of [...typed.map((value) => `p IS NOT DISTINCT FROM ${value}`), 'q = 1']) {
    const ask = (from) =>
      rows(db, `SELECT p, typeof(p), q, sum(n) FROM ${from} WHERE ${filter} GROUP BY ROLLUP (p, q) ORDER BY ALL`);
    expect(await ask('t'), filter).toEqual(await ask(`(${source})`));
  }
});
