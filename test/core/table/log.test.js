import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { limits } from '../../../dist/packages/core/src/common/limits.js';
import { FiloError, memoryStore } from '../../../dist/packages/filo/src/index.js';
import { openEngine, openWithClock, refused, rows, testClock, value } from '../../support/databases.js';
import { intercepted, objectKeys, overtaken } from '../../support/stores.js';

const DAY = 86_400_000;
const count = (db) => value(db, 'SELECT count(*) FROM t');

describe('the commit log', () => {
  test('an append whose reply is lost is applied once', async () => {
    let calls = 0;
    const store = intercepted(memoryStore(), {
      async append(call) {
        const won = await call();
        if (++calls % 2 === 1) throw new FiloError('unavailable', 'timed out');
        return won;
      },
    });
    const db = await openEngine(store);
    await db.sql('CREATE TABLE t (n INT); INSERT INTO t VALUES (1); INSERT INTO t VALUES (2); FLUSH TABLE t');
    expect(await rows(db, 'FROM t')).toEqual([[1], [2]]);
  });

  test('a writer that stalls past a trim is not told that it won', async () => {
    const [store, clock] = [memoryStore(), testClock()];
    const slow = overtaken(store);
    const [db, other] = [await openWithClock(clock, slow.store), await openWithClock(clock, store)];
    await db.sql("CREATE TABLE t (n INT) OPTIONS (history '0')");
    slow.by(async () => {
      await other.sql('INSERT INTO t VALUES (1); INSERT INTO t VALUES (2); INSERT INTO t VALUES (3)');
      clock.advance(DAY);
      await other.vacuum('t');
    });
    await refused(db.write('t', [{ n: 9 }]), 'unavailable');
    for (const reader of [db, await openWithClock(clock, store)])
      expect(await value(reader, 'SELECT sum(n) FROM t')).toBe(6);
  });

  test('writes that wait together share an entry, and a cold reader needs only a short tail', async () => {
    const store = memoryStore();
    const slow = intercepted(store, { append: (call) => new Promise((done) => setTimeout(done, 5)).then(call) });
    const db = await openEngine(slow, { autoMaintenance: false });
    await db.sql('CREATE TABLE t (n INT)');
    const written = await Promise.all(Array.from({ length: 30 }, (_, n) => db.write('t', [{ n }])));
    expect(new Set(written.map(({ commit }) => commit)).size).toBeLessThan(30);
    for (let round = 0; round < 150; round++)
      await db.sql('ALTER TABLE t ADD COLUMN x INT; ALTER TABLE t DROP COLUMN x');
    let entries = 0;
    const counting = intercepted(store, {
      async *read(call) {
        for await (const record of call()) {
          entries++;
          yield record;
        }
      },
    });
    expect(await count(await openEngine(counting))).toBe(30);
    expect(entries).toBeLessThan(130);
  });

  test('an entry too large for the log becomes an object', async () => {
    const store = memoryStore();
    const db = await openEngine(store);
    await db.sql("CREATE TABLE t OPTIONS (partition_keys 'p') AS SELECT sha256(range::TEXT) AS p FROM range(9000)");
    expect((await objectKeys(store)).join()).toContain('/entries/');
    expect(await count(await openEngine(store))).toBe(9000);
  });

  test('a newer format is refused by name', async () => {
    const newer = (bytes) => gzipSync(gunzipSync(bytes).toString().replace('"format":1', '"format":99'));
    const store = memoryStore();
    await (await openEngine(store)).sql('CREATE TABLE t (n INT)');
    const future = intercepted(store, {
      async *read(call) {
        for await (const { position, bytes } of call()) yield { position, bytes: newer(bytes) };
      },
    });
    await refused(count(await openEngine(future)), 'corrupt', 'format version 99', 'upgrade');
  });
});

describe('an idempotency key', () => {
  test('gives one write, however the repeats race', async () => {
    const store = memoryStore();
    const dbs = [await openEngine(store), await openEngine(store)];
    const options = { create: true, idempotencyKey: 'once' };
    const results = await Promise.all([...dbs, ...dbs].map((db) => db.write('t', [{ n: 1 }], options)));
    expect(results).toEqual(Array(4).fill({ rows: 1, commit: 1 }));
    expect(await count(dbs[0])).toBe(1);
  });

  test('outlives a truncate, an overwrite and a restore, and lasts a day', async () => {
    const clock = testClock();
    const db = await openWithClock(clock);
    const write = (idempotencyKey) => db.write('t', [{ n: 1 }], { idempotencyKey });
    await db.sql('CREATE TABLE t (n INT)');
    await write('a');
    for (const sql of ['TRUNCATE t', 'INSERT OVERWRITE t FROM range(0)', 'RESTORE t TO COMMIT 1']) {
      await db.sql(sql);
      await write('a');
      expect(await count(db), sql).toBe(0);
    }
    clock.advance(DAY);
    await write('b');
    await write('a');
    expect(await count(db)).toBe(2);
  });

  test('is forgotten once it is not among the newest', async () => {
    const usual = limits.idempotencyKeys;
    onTestFinished(() => Object.assign(limits, { idempotencyKeys: usual }));
    limits.idempotencyKeys = 3;
    const db = await openEngine('memory:');
    for (const key of 'abcdba') await db.write('t', [{ key }], { create: true, idempotencyKey: key });
    expect((await rows(db, 'SELECT key FROM t ORDER BY key')).join('')).toBe('aabcd');
  });
});

describe('an upload', () => {
  const csv = (text) => ({ format: 'csv', source: Buffer.from(`k,v\n${text}\n`) });

  async function started(clock = testClock()) {
    const store = memoryStore();
    const [db, other] = [await openWithClock(clock, store), await openWithClock(clock, store)];
    await db.sql('CREATE TABLE t (k INT PRIMARY KEY, v INT)');
    return { store, db, other, id: await db.createUpload('t') };
  }

  test('is one commit of its parts in order, from any client', async () => {
    const { store, db, other, id } = await started();
    await Promise.all([db.uploadPart('t', id, 10, csv('1,10')), other.uploadPart('t', id, 2, csv('1,2\n3,3'))]);
    await other.uploadPart('t', id, 2, csv('1,2\n2,2'));
    await refused(db.uploadPart('t', id, 3, csv('x,1')), 'invalid', 'part 3, line 2');
    expect(await count(db)).toBe(0);
    const commits = await Promise.all([db, other].map((client) => client.commitUpload('t', id)));
    expect(commits).toEqual(Array(2).fill({ rows: 3, commit: 2 }));
    expect((await rows(db, 'FROM t ORDER BY k')).flat()).toEqual([1, 10, 2, 2]);
    await refused(db.uploadPart('t', id, 4, csv('4,4')), 'conflict');
    expect(await objectKeys(store, 'uploads/')).toEqual([]);
  });

  test.each(['aborted', 'expired'])('leaves nothing once %s', async (end) => {
    const clock = testClock();
    const { store, db, id } = await started(clock);
    await db.uploadPart('t', id, 1, csv('1,1'));
    if (end === 'aborted') await db.abortUpload('t', id);
    else clock.advance(DAY);
    await db.maintain();
    await refused(db.commitUpload('t', id), 'not_found');
    expect(await objectKeys(store, 'uploads/')).toEqual([]);
    expect(await count(db)).toBe(0);
  });
});
