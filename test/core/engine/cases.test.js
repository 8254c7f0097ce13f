// Small inputs that have broken databases of this kind.
import { describe, expect, test } from 'vitest';
import { workspace } from '../../support/commands.js';
import { openForTest, rows, tempFolder, value } from '../../support/databases.js';

describe.each([
  ['in the memtable', false],
  ['flushed after every write', true],
])('with the rows %s', (_, flush) => {
  async function table(definition, store) {
    const db = await openForTest(store);
    await db.sql(`CREATE TABLE t ${definition}`);
    return { db, write: (batch, options) => db.write('t', batch, { flush, ...options }) };
  }

  test('keys written again, and overwritten, stay three rows', async () => {
    const { db, write } = await table('(k STRING PRIMARY KEY)');
    for (const mode of ['append', 'append', 'overwrite']) {
      await write([{ k: 'a' }, { k: 'b' }, { k: 'c' }], { mode });
      expect(await value(db, 'SELECT count(*) FROM t')).toBe(3);
    }
  });

  test('a NULL partition survives reopening', async () => {
    const store = tempFolder();
    const { db, write } = await table("(p STRING, id INT) OPTIONS (partition_keys 'p', row_keys 'id')", store);
    await write([
      { p: null, id: 1 },
      { p: 'a', id: 2 },
    ]);
    await db.close();
    const again = await openForTest(store);
    expect(await value(again, 'SELECT count(*) FROM t')).toBe(2);
    expect(await rows(again, 'SELECT id FROM t WHERE p IS NULL')).toEqual([[1]]);
  });

  test('a range that starts inside a time slice reads that slice', async () => {
    const { db, write } = await table("(t LONG) OPTIONS (partition_keys ':timeslice t 10s', row_keys 't')");
    await write([{ t: 5000 }, { t: 15000 }, { t: 25000 }]);
    const result = await db.sql('SELECT t FROM t WHERE t > 12000 AND t < 26000 ORDER BY t');
    expect(result.rows).toEqual([[15000], [25000]]);
    expect(result.stats).toMatchObject({ partitionsRead: 2, partitionsTotal: 3 });
  });

  test('a writer sees that another process truncated', async () => {
    const { filo, store } = workspace();
    const { db, write } = await table('(id INT PRIMARY KEY)', store);
    await write([{ id: 1 }]);
    await filo('truncate t');
    await write([{ id: 1 }, { id: 2 }]);
    expect(await rows(db, 'FROM t ORDER BY id')).toEqual([[1], [2]]);
  });

  test('inside one batch the last row wins', async () => {
    const { db, write } = await table('(id INT PRIMARY KEY, v STRING)');
    await write([
      { id: 1, v: 'a' },
      { id: 1, v: 'b' },
    ]);
    expect(await rows(db, 'FROM t')).toEqual([[1, 'b']]);
  });

  test('keys of two columns never run together', async () => {
    const { db, write } = await table('(a STRING, b STRING, PRIMARY KEY (a, b))');
    for (const key of ['doc-7|12', 'doc-71|2', 'a,b|c', 'a|b,c']) {
      const [a, b] = key.split('|');
      await write([{ a, b }]);
    }
    expect(await value(db, 'SELECT count(*) FROM t')).toBe(4);
  });

  test('a filter that drops the new row does not reveal the old one', async () => {
    const { db, write } = await table('(id INT PRIMARY KEY, state INT)');
    await write([{ id: 1, state: 0 }], { flush: true });
    await write([{ id: 1, state: 1 }]);
    expect(await rows(db, 'FROM t WHERE state = 0')).toEqual([]);
  });

  test('a count never wavers while the keys are rewritten', async () => {
    const store = tempFolder();
    const { db, write } = await table('(id INT PRIMARY KEY, round INT)', store);
    const batch = (round) => Array.from({ length: 100 }, (_, id) => ({ id, round }));
    await write(batch(0));
    const reader = await openForTest(store);
    const seen = new Set();
    let writing = true;
    const counting = (async () => {
      while (writing) seen.add(String(await rows(reader, 'SELECT count(*), count(DISTINCT round) FROM t')));
    })();
    for (let round = 1; round <= 20; round++) {
      await write(batch(round));
      if (round % 6 === 0) await db.flush('t');
    }
    writing = false;
    await counting;
    expect([...seen]).toEqual(['100,1']);
  });

  test('NaN is greater than every number, and not equal to one', async () => {
    const { db, write } = await table('(x DOUBLE)');
    await write([{ x: 1 }, { x: Number.NaN }, { x: 1 }]);
    for (const where of ['x <> 1', 'x > 5']) expect(await rows(db, `FROM t WHERE ${where}`)).toEqual([[Number.NaN]]);
  });

  test('IS DISTINCT FROM keeps NULLs under an OR', async () => {
    const { db, write } = await table('(i INT)');
    await write([{ i: 1 }, { i: null }]);
    for (const where of ['i = 5 OR i IS DISTINCT FROM 1', 'NOT (i <> 5 AND i IS NOT DISTINCT FROM 1)'])
      expect(await rows(db, `FROM t WHERE ${where}`)).toEqual([[null]]);
  });

  const [EVEN, ODD] = ['9007199254740992', '9007199254740993'];
  const file = (format, text) => (db) => db.importFiles('t', [{ format, source: Buffer.from(text) }], { flush });
  test.each([
    ['JSON numbers', file('json', `[{"id": ${EVEN}}, {"id": ${ODD}}]`)],
    ['JSON strings', file('ndjson', `{"id": "${EVEN}"}\n{"id": "${ODD}"}`)],
    ['CSV', file('csv', `id\n${EVEN}\n${ODD}\n`)],
    ['SQL', (db) => db.sql(`INSERT INTO t VALUES (${EVEN}), (${ODD})${flush ? '; FLUSH TABLE t' : ''}`)],
    ['bigints', (db) => db.write('t', [{ id: BigInt(EVEN) }, { id: BigInt(ODD) }], { flush })],
  ])('keys past 2^53 stay exact through %s', async (_, load) => {
    const { db } = await table("(id LONG PRIMARY KEY) OPTIONS (partition_keys ':hash id 2')");
    await load(db);
    expect(await rows(db, 'FROM t ORDER BY id')).toEqual([[EVEN], [ODD]]);
    expect(await rows(db, `FROM t WHERE id = ${ODD}`)).toEqual([[ODD]]);
    expect(await rows(db, 'FROM t WHERE id = $1', { params: [BigInt(ODD)] })).toEqual([[ODD]]);
  });

  test('the time zone of the machine changes nothing', async () => {
    const { filo } = workspace({ 'in.csv': 'at\n2016-01-31T21:00:00-05:00\n' });
    const env = { env: { TZ: 'America/New_York' } };
    await filo(`import t in.csv ${flush ? '' : '--no-flush'} --partition-keys`, ':monthOfYear at', env);
    const query = `SELECT month("at") AS m FROM t WHERE "at" = '2016-02-01 02:00:00'; FLUSH TABLE t`;
    expect(await filo('sql --format csv', query, env)).toBe('m\n2\n');
    expect(JSON.parse(await filo('analyze t --format json', env)).largestPartitions[0].key).toEqual(['2']);
  });

  test('a column dropped and added again is empty', async () => {
    const { db, write } = await table('(id INT PRIMARY KEY, b STRING)');
    await write([{ id: 1, b: 'x' }]);
    await db.sql('ALTER TABLE t DROP COLUMN b; ALTER TABLE t ADD COLUMN b STRING');
    expect(await rows(db, 'FROM t')).toEqual([[1, null]]);
  });

  test('records delivered again, in other batches, reach a table with no row key once', async () => {
    const { db, write } = await table('(n INT)');
    for (const n of [[1, 2], [1], [2, 3]].flat()) await write([{ n }], { idempotencyKey: `${'4'.repeat(55)}${n}` });
    expect(await rows(db, 'FROM t ORDER BY n')).toEqual([[1], [2], [3]]);
  });
});
