import { expect, test, vi } from 'vitest';
import { openEngine, rows } from '../../support/databases.js';

/** Short strings, which DuckDB sorts as integers. */
const NAMES = ['b', 'a', 'ab', 'é', 'a\u0001', 'B'];
const [ROWS, KEYS] = [210_000, 150_000];
const lineOf = (_, n) => `${NAMES[n % NAMES.length]},${n % KEYS},${n},x,y,z\n`;
const source = Buffer.from(`name,k,n,x,y,z\n${Array.from({ length: ROWS }, lineOf).join('')}`);

test.for([
  ['in memory', 768e6, 1],
  ['in a file', 68e6, 0],
])('of rows that wait for their sort %s, the last of each key wins, and none stay', async ([, memoryBytes, tables]) => {
  const db = await openEngine('memory:', { memoryBytes, threads: 2 });
  const duckdb = await db.withServices(async (services) => services.tables.duckdb);
  const spy = vi.spyOn(duckdb, 'rows');
  await db.importFiles('t', [{ source }], { create: true, rowKeys: ['k'], partitionKeys: ['name'] });
  expect(spy.mock.calls.filter(([sql]) => sql.startsWith('CREATE TABLE'))).toHaveLength(tables);
  expect(await rows(db, 'SELECT count(*), min(n), max(n) FROM t')).toEqual([[KEYS, ROWS - KEYS, ROWS - 1]]);
  for (const name of NAMES)
    expect(await rows(db, 'SELECT count(*) FROM t WHERE name = $1', { params: [name] })).toEqual([[KEYS / 6]]);
  await vi.waitFor(async () => expect(await duckdb.rows('FROM duckdb_tables()')).toEqual([]));
});
