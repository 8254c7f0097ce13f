import { expect, test } from 'vitest';
import { memoryStore } from '../../../dist/packages/filo/src/index.js';
import { openForTest, rows } from '../../support/databases.js';
import { seeded } from '../../support/random.js';
import { COLUMNS, randomKeys, randomPredicate, randomValue } from '../../support/random-tables.js';
import { withWorkers } from '../../support/workers.js';

const [FIRST_SEED, SEEDS] = (process.env.SEEDS ?? '1,8').split(',').map(Number);

/** Columns come in any order, and come and go between writes, so that files differ in what they hold. */
async function randomTable(random, db) {
  const { options } = randomKeys(random);
  const keyText = [...options.partitionKeys, options.segmentKey, ...options.rowKeys].join(' ').split(' ');
  const names = Object.keys(COLUMNS)
    .map((name) => [random.below(100), name])
    .sort(([a], [b]) => a - b)
    .map(([, name]) => name);
  const keyed = names.filter((name) => keyText.includes(name));
  const present = new Set(names.filter((name) => keyed.includes(name) || random.chance(0.6)));
  const columns = [
    ...[...present].map((name) => ({ name, type: COLUMNS[name].type })),
    ...['n', 'q'].map((name) => ({ name, type: 'int' })),
  ];
  await db.createDataset('t', { columns, ...options });
  const toggle = (name) =>
    db.sql(
      present.delete(name)
        ? `ALTER TABLE t DROP COLUMN ${name}`
        : present.add(name) && `ALTER TABLE t ADD COLUMN ${name} ${COLUMNS[name].sql}`,
    );
  let n = 0;
  for (let write = 0; write < 7; write++) {
    const row = () => ({
      ...Object.fromEntries([...present].map((name) => [name, randomValue(random, name)])),
      n: n++,
      q: random.below(3),
    });
    await db.write('t', random.times(1 + random.below(30), row), { flush: random.chance(0.5) });
    await toggle(random.pick(names.filter((name) => !keyed.includes(name))));
  }
  for (const name of names) if (!present.has(name)) await toggle(name);
  return keyed;
}

test.each(Array.from({ length: SEEDS }, (_, index) => FIRST_SEED + index))(
  "pruning and fan-out change no answer, and a predicate's true, false and NULL rows make the whole: seed %i",
  async (seed) => {
    const [random, store] = [seeded(seed), memoryStore()];
    const db = await openForTest(store, { autoMaintenance: false, fileRows: random.pick([15, 1000]) });
    const keyed = await randomTable(random, db);
    const [unpruned, spread] = [await openForTest(store, { pruning: false }), await withWorkers(store, { workers: 3 })];
    const whole = (await rows(unpruned, 'SELECT n FROM t ORDER BY n')).flat();
    let pruned = 0;
    for (let round = 0; round < 12; round++) {
      const predicate = randomPredicate(random, keyed);
      // Some mixes of types are errors in DuckDB itself.
      if (
        await unpruned.sql(`SELECT ${predicate} FROM t`).then(
          () => false,
          ({ code }) => code === 'invalid',
        )
      )
        continue;
      const parts = [];
      for (const where of [predicate, `NOT ${predicate}`, `${predicate} IS NULL`]) {
        const sql = `SELECT n FROM t WHERE ${where} ORDER BY n`;
        const [expected, found] = [await unpruned.sql(sql), await db.sql(sql)];
        expect(expected.stats.chunksetsRead).toBe(expected.stats.chunksetsTotal);
        expect(found.rows, sql).toEqual(expected.rows);
        expect(await rows(spread, sql), sql).toEqual(expected.rows);
        pruned += found.stats.chunksetsTotal - found.stats.chunksetsRead;
        parts.push(...found.rows.flat());
      }
      expect(
        parts.sort((a, b) => a - b),
        predicate,
      ).toEqual(whole);
    }
    expect(pruned).toBeGreaterThan(0);
  },
);
