// Kept partial aggregates and projections outlive a few replaced rows.
import { describe, expect, test } from 'vitest';
import { memoryStore } from '../../../dist/packages/filo/src/index.js';
import { openForTest, rows } from '../../support/databases.js';
import { withLimits } from '../../support/limits.js';
import { seeded } from '../../support/random.js';
import { SMALL_INDEXES } from '../../support/small-indexes.js';
import { intercepted } from '../../support/stores.js';

const QUIET = { autoMaintenance: false };

describe.each([
  'SELECT g, count(*), count(v), sum(v), avg(v), sum(d), count_if(v > 0) FROM t GROUP BY g',
  'SELECT g % 2, h, min(v), max(d), sum(v) FILTER (g > 2) FROM t WHERE g <> 4 GROUP BY ALL',
  'SELECT g + h, count(DISTINCT v), sum(v * 0.5::DOUBLE) FROM t GROUP BY ALL',
  'SELECT count(v), sum(v) FROM t WHERE g = 9',
])('%s', (sql) => {
  test.each(['a repeated query', 'a projection'])(
    'stays exact as %s while groups empty, fill and turn NULL',
    async (way) => {
      withLimits(SMALL_INDEXES);
      const [db, random] = [await openForTest('memory:', QUIET), seeded(sql.length)];
      const row = (id) => ({
        id,
        g: random.pick([null, 1, 2, 3, 4, 9]),
        h: random.below(2),
        v: random.pick([null, null, 0, 1, -1, 5]),
        d: random.below(9) / 4,
      });
      await db.sql("CREATE TABLE t (id INT, g INT, h INT, v INT, d DECIMAL(9,2)) OPTIONS (row_keys 'id')");
      await db.write(
        't',
        random.times(20, (_, id) => row(id)),
        { flush: true },
      );
      if (way === 'a projection')
        await db.sql(
          `CREATE PROJECTION p AS SELECT g, h, ${sql.includes('DISTINCT') ? 'v, sum(v * 0.5::DOUBLE)' : sql.includes('min') ? 'min(v), max(d), sum(v) FILTER (g > 2)' : 'avg(v), sum(d), count_if(v > 0)'} FROM t GROUP BY ALL`,
        );
      const query = `${sql} ORDER BY ALL`;
      const ways = new Set();
      for (let step = 0; step < 10; step++) {
        const { rows: found, stats } = await db.sql(query);
        expect(found).toEqual(await rows(db, query.replace('FROM t', 'FROM (FROM t OFFSET 0)'), { cache: false }));
        ways.add(stats.projection ?? stats.reused);
        if (step === 6) await db.sql('DELETE FROM t WHERE g = 9');
        else
          await db.write(
            't',
            random.times(2, () => row(random.below(20))),
            { flush: step === 3 },
          );
      }
      expect(ways).toContain(way === 'a projection' ? 'p' : 'partials');
    },
  );
});

test('a projection reads only the pages of the rows that were replaced, in a query and in its refresh', async () => {
  const store = memoryStore();
  const db = await openForTest(store, QUIET);
  await db.sql(`CREATE TABLE t OPTIONS (row_keys 'id') AS SELECT md5(n::VARCHAR) AS id, n % 3 AS g, (hash(n) >> 24)::BIGINT AS v
    FROM range(150000) r(n); FLUSH TABLE t; CREATE PROJECTION p AS SELECT g, sum(v) FROM t GROUP BY g;
    INSERT INTO t VALUES (md5('1'), 7, 1), (md5('2'), 0, 1)`);
  const sql = 'SELECT g, count(*), sum(v) FROM t GROUP BY g ORDER BY g';
  const cold = async (text) => (await openForTest(store, QUIET)).sql(text);
  const [projected, scanned] = [await cold(sql), await cold(sql.replace('FROM t', 'FROM (FROM t OFFSET 0)'))];
  expect([projected.stats.projection, projected.rows]).toEqual(['p', scanned.rows]);
  expect(projected.stats.bytesFetched).toBeLessThan(scanned.stats.bytesFetched / 5);

  let bytes = 0;
  const get = async (call) => {
    const parts = await call();
    for (const part of parts ?? []) bytes += part.length;
    return parts;
  };
  await (await openForTest(intercepted(store, { get }), QUIET)).flush('t');
  expect(bytes).toBeLessThan(scanned.stats.bytesFetched / 5);
  expect([(await rows(db, 'SHOW PROJECTIONS'))[0][4], await rows(db, sql)]).toEqual([0, scanned.rows]);
});

test('a large scan leaves out a few dead rows, or many, in any range', async () => {
  const db = await openForTest('memory:', QUIET);
  await db.sql("CREATE TABLE t OPTIONS (row_keys 'id') AS SELECT n AS id FROM range(500000) r(n); FLUSH TABLE t");
  for (const step of [50_000, 50]) {
    await db.sql(`DELETE FROM t WHERE id % ${step} = 0`);
    for (const from of [0, 250_000]) {
      const left = (500_000 - from) * (1 - 1 / step);
      expect(await rows(db, `SELECT count(*), min(id) FROM t WHERE id >= ${from}`)).toEqual([[left, from + 1]]);
    }
  }
});
