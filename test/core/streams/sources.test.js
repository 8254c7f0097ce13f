import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { FiloError, memoryStore } from '../../../dist/packages/filo/src/index.js';
import { openEngine, refused, rows } from '../../support/databases.js';
import { intercepted } from '../../support/stores.js';

const numbers = async (db, table = 't') => (await rows(db, `SELECT n FROM ${table} ORDER BY n`)).flat();
const messages = (...values) =>
  values.map((value, index) => ({
    offset: [String(10n ** 55n + BigInt(index)), 0],
    data: Buffer.from(JSON.stringify(value)),
  }));
const row = (n, dataset = 't') => ({ dataset, rows: [{ n }] });

test('sequence numbers are compared as numbers, of any length', async () => {
  const db = await openEngine();
  await db.sql('CREATE TABLE t (n INT)');
  const [s1, s2, s3] = messages(row(1), row(2), row(3));
  const short = { offset: ['9'.repeat(55), 0], data: messages(row(0))[0].data };
  for (const batch of [[short], [s1, s2], [s1], [s2, s3]]) await db.consume('shard', batch);
  expect(await numbers(db)).toEqual([0, 1, 2, 3]);
});

test('wherever a delivery or a replay is cut off, each message ends in one place, once', async () => {
  const batch = messages(row(1), row('x'), row(2, 'late'), row(3), { dataset: 't', rows: [{ n: 4, extra: 1 }] });
  for (let cutAt = 1, wasCut = true; wasCut; cutAt++) {
    const store = memoryStore();
    let changes = 0;
    const cut = (call) =>
      ++changes === cutAt ? call().then(() => Promise.reject(new FiloError('corrupt', 'cut off'))) : call();
    const [db, frail] = [
      await openEngine(store),
      await openEngine(intercepted(store, { append: cut, put: cut, delete: cut })),
    ];
    await db.sql('CREATE TABLE t (n INT)');
    await frail.consume('shard', batch);
    await db.sql('CREATE TABLE late (n INT); ALTER TABLE t ADD COLUMN extra INT');
    expect((await db.consume('shard', batch)).retry).toBeUndefined();
    await frail.replayDeadLetters().catch((error) => expect(error.message).toBe('cut off'));
    await db.replayDeadLetters();
    await db.consume('shard', batch);
    expect([await numbers(db), await numbers(db, 'late')], `cut at ${cutAt}`).toEqual([[1, 3, 4], [2]]);
    expect(await db.deadLetters(), `cut at ${cutAt}`).toMatchObject([{ reason: expect.stringContaining('"x"') }]);
    wasCut = changes >= cutAt;
  }
});

test('dead letters are replayed or discarded by id, which stays the same', async () => {
  const db = await openEngine();
  await db.consume('shard', messages(row(1), row(2), row(3)));
  const [first, second, third] = (await db.deadLetters()).map(({ id }) => id);
  await db.sql('CREATE TABLE t (n INT)');
  await refused(db.replayDeadLetters([first, 'nope']), 'not_found', 'nope');
  expect(await db.replayDeadLetters([second])).toEqual({ settled: 1, refused: 0 });
  expect(await db.discardDeadLetters([first])).toEqual({ settled: 1, refused: 0 });
  expect(await db.deadLetters()).toMatchObject([{ id: third }]);
  expect(await numbers(db)).toEqual([2]);
});

test('a message that one bound table refuses still reaches the other, and a new version is not bound', async () => {
  const db = await openEngine('memory:', { sources: { s: { kinesis: 'any' } } });
  await db.sql(`CREATE TABLE t (n INT) OPTIONS (source 's'); CREATE TABLE u (n STRING) OPTIONS (source 's');
    INSERT INTO "u@1" VALUES ('own')`);
  await db.consume(
    'shard',
    messages({ n: 'x' }, { n: 1 }).map((message) => ({ ...message, source: 's' })),
  );
  expect(await db.replayDeadLetters()).toEqual({ settled: 0, refused: 1 });
  expect([await numbers(db), await numbers(db, 'u'), await numbers(db, '"u@1"')]).toEqual([[1], ['1', 'x'], ['own']]);
});

test('thousands of bad messages among good ones cost one commit', async () => {
  const db = await openEngine();
  await db.sql('CREATE TABLE t (n INT)');
  const batch = messages(...Array.from({ length: 6000 }, (_, n) => row(n / 2)));
  expect(await db.consume('shard', batch)).toEqual({ rows: 3000, deadLetters: 3000 });
  expect(await db.history('t')).toHaveLength(2);
});

test('a small message that would cost a lot, or bend a number, or start a version, is a dead letter', async () => {
  const db = await openEngine('memory:', { sources: { s: { kinesis: 'any' } } });
  await db.sql("CREATE TABLE t (n LONG) OPTIONS (source 's', format 'csv')");
  await db.write('t', [{ n: 0 }], { mode: 'overwrite', resetSchema: true });
  const given = [
    { data: gzipSync('1\n'.repeat(2e6)), source: 's' },
    { data: gzipSync(' '.repeat(1e8)) },
    { data: JSON.stringify({ dataset: 't', rows: Array.from({ length: 50_000 }, (_, n) => ({ [`k${n}`]: 1 })) }) },
    { data: '{"dataset": "t", "rows": [{"n": 9.00000000001e18}]}' },
    { data: JSON.stringify(row(1, 't@5')) },
    { data: '{"dataset": "t", "rows": [{"n": 1e3}]}' },
    { data: 'n\n', source: 's' },
  ];
  await db.consume(
    'shard',
    given.map(({ data, source }, at) => ({ offset: [String(at), 0], data: Buffer.from(data), source })),
  );
  const reasons = (await db.deadLetters()).sort((a, b) => a.sequence - b.sequence).map(({ reason }) => reason);
  expect(reasons).toEqual(
    ['250000 rows', 'holds over', '4096 columns', 'not a valid long', 't@5 does not', '"n" is not'].map((part) =>
      expect.stringContaining(part),
    ),
  );
  expect(await numbers(db)).toEqual([0, 1000]);
});

test('a lone CSV line is data, even if it looks like a header', async () => {
  const db = await openEngine('memory:', { sources: { s: { kinesis: 'any' } } });
  await db.sql("CREATE TABLE t (word STRING) OPTIONS (source 's', format 'csv')");
  const sent = ['hello', 'word', 'Word\n', 'word\nbye'];
  await db.consume(
    'shard',
    sent.map((text, index) => ({ offset: [String(index), 0], data: Buffer.from(text), source: 's' })),
  );
  expect((await rows(db, 'FROM t')).flat()).toEqual(['hello', 'word', 'Word', 'bye']);
});
