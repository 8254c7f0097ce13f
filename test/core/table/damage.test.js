import { cpSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { folderStore, memoryStore } from '../../../dist/packages/filo/src/index.js';
import { workspace } from '../../support/commands.js';
import { openEngine, openWithClock, refused, rows, tempFolder, testClock } from '../../support/databases.js';
import { intercepted } from '../../support/stores.js';

const EVERYTHING = 'SELECT count(*), sum(hash(k, v) % 1000) FROM t';

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile())
    .sort();

function flipBit(path) {
  const bytes = readFileSync(path);
  bytes[bytes.length >> 1] ^= 4;
  writeFileSync(path, bytes);
}

const DAMAGES = {
  'with one bit changed': flipBit,
  'cut short': (path) => truncateSync(path, statSync(path).size >> 1),
  missing: (path) => rmSync(path),
};

/** A large file with a skip list of its own, a small file, and a batch in the log. */
async function filled(store, settings) {
  const db = await openEngine(store, { autoMaintenance: false, ...settings });
  await db.sql(`CREATE TABLE t OPTIONS (row_keys 'k') AS SELECT range AS k, hash(range) >> 1 AS v FROM range(40000);
    FLUSH TABLE t; DELETE FROM t WHERE v % 3 = 0; INSERT INTO t VALUES (1, 1); FLUSH TABLE t; INSERT INTO t VALUES (2, 2)`);
  return db;
}

describe.each(Object.entries(DAMAGES))('a file %s', (how, damage) => {
  test('in the store is named by a query and by a check', async () => {
    const whole = tempFolder();
    await filled(whole);
    const paths = filesIn(whole).filter((path) => path.includes('/datasets/'));
    // Nothing can tell a log whose last entry is gone from one that ends there.
    const last = how === 'missing' && paths.findLast((path) => path.includes('/logs/'));
    const checked = new Set();
    for (const path of paths.filter((each) => each !== last)) {
      const copy = tempFolder();
      cpSync(whole, copy, { recursive: true });
      damage(path.replace(whole, copy));
      const name = path.includes('/logs/') ? `entry ${Number(basename(path))} of log` : basename(path);
      const db = await openEngine(copy);
      expect((await db.check('t')).faults.join(), path).toContain(name);
      const answer = await rows(db, EVERYTHING).catch((error) => error);
      // A skip list that a later one replaced belongs to history alone.
      if (answer instanceof Error) await refused(Promise.reject(answer), 'corrupt', name);
      else expect([path.includes('/skips/'), answer]).toEqual([true, await rows(await openEngine(whole), EVERYTHING)]);
      if (answer instanceof Error) checked.add(/\/(logs|data|skips)\//.exec(path)[1]);
    }
    expect([...checked].sort()).toEqual(['data', 'logs', 'skips']);
  });

  test('in the cache is fetched again', async () => {
    const [store, tempDir] = [memoryStore(), tempFolder()];
    const expected = await rows(await filled(store), EVERYTHING);
    const db = await openEngine(store, { tempDir });
    await db.sql(EVERYTHING);
    // Clocks of file systems tick every few milliseconds.
    await new Promise((resolve) => setTimeout(resolve, 20));
    for (const path of filesIn(tempDir)) damage(path);
    const { rows: found, stats } = await db.sql(EVERYTHING);
    expect(found).toEqual(expected);
    expect(stats.bytesFetched).toBeGreaterThan(100_000);
  });
});

test('a cache file that rots unnoticed until DuckDB trips on it, or loses its folder, is fetched again', async () => {
  const tempDir = tempFolder();
  const db = await filled(memoryStore(), { tempDir });
  const expected = await rows(db, EVERYTHING);
  for (const path of filesIn(tempDir)) {
    const { size, atime, mtimeMs } = statSync(path);
    writeFileSync(path, Buffer.alloc(size));
    utimesSync(path, atime, mtimeMs / 1000);
  }
  expect(await rows(db, EVERYTHING)).toEqual(expected);
  rmSync(join(tempDir, readdirSync(tempDir)[0]), { recursive: true });
  expect(await rows(db, EVERYTHING)).toEqual(expected);
});

test('filo check passes a sound dataset, and fails on a damaged one', async () => {
  const { store, filo, run } = workspace();
  await filled(store);
  expect(await filo('check t')).toMatch(/^t: read 6 commits and 4 files, .*\nno faults\n$/);
  flipBit(filesIn(store).find((path) => path.endsWith('.parquet')));
  expect(await run('check t')).toMatchObject({ code: 1, stdout: expect.stringContaining('fail their checksum') });
});

test('a running process notices an entry that was lost before it could read it', async () => {
  const folder = tempFolder();
  const [early, other] = [await filled(folder), await openEngine(folder, { autoMaintenance: false })];
  await other.sql('INSERT INTO t VALUES (3, 3); INSERT INTO t VALUES (4, 4); INSERT INTO t VALUES (5, 5)');
  const entries = filesIn(folder).filter((path) => path.includes('/logs/datasets/'));
  rmSync(entries.at(-3));
  await refused(early.sql(EVERYTHING), 'corrupt', 'entry 7 of log');
  await refused(early.sql('INSERT INTO t VALUES (6, 6)'), 'corrupt', 'entry 7 of log');
  rmSync(entries.at(-2));
  expect((await early.check('t')).faults.join()).toContain('entry 7 of log');
});

test('a check reads every checkpoint', async () => {
  const folder = tempFolder();
  const db = await filled(folder);
  await db.withServices(async ({ catalog }) => {
    const { log } = await catalog.find({ database: 'filodb', name: 't', version: 0 });
    for (const commit of [2, 3, 4]) await log.checkpoint(await log.asOf({ commit }));
  });
  expect((await db.check('t')).faults).toEqual([]);
  const middle = filesIn(folder).filter((path) => path.includes('/index/'))[1];
  flipBit(middle);
  expect((await db.check('t')).faults).toEqual([expect.stringContaining(basename(middle))]);
});

test.each(Object.entries(DAMAGES))(
  'a dataset whose checkpoint is %s harms no other, and can be dropped',
  async (_, damage) => {
    const [folder, clock] = [tempFolder(), testClock()];
    const early = await openWithClock(clock, folderStore(folder), { autoMaintenance: false });
    await early.sql('CREATE TABLE t AS FROM range(9); FLUSH TABLE t; INSERT INTO t VALUES (9); COMPACT TABLE t');
    clock.advance(30 * 86_400_000);
    await early.sql('VACUUM TABLE t; CREATE TABLE u AS FROM range(3)');
    for (const path of filesIn(folder)) if (path.includes('/index/')) damage(path);
    clock.advance(86_400_000);
    const db = await openWithClock(clock, folderStore(folder), { autoMaintenance: false });
    await refused(db.sql('FROM t'), 'corrupt', '/index');
    await refused(db.maintain(), 'corrupt', '/index');
    expect((await db.history('u')).map(({ operation }) => operation)).toContain('flush');
    expect(await rows(db, 'SHOW TABLES')).toEqual([['t'], ['u']]);
    await db.sql('DROP TABLE t');
    expect((await db.listDatasets()).map(({ name }) => name)).toEqual(['u']);
    await refused(early.sql('INSERT INTO t VALUES (1)'), 'not_found', 't');
  },
);

test('a check finds a key that is live in two files', async () => {
  const db = await filled(memoryStore());
  await db.withServices(async ({ catalog }) => {
    const { log, head } = await catalog.find({ database: 'filodb', name: 't', version: 0 });
    const twin = { ...head.state.files[1], id: 'twin', run: 'twin' };
    await log.commit(() => ({ kind: 'rewrite', operation: 'compact', rows: 0, remove: [], add: [twin], skips: [] }));
  });
  expect((await db.check('t')).faults).toEqual([expect.stringContaining('both hold a live row')]);
});

test.each([
  ['vacuum', 'COMPACT TABLE t', 'VACUUM TABLE t'],
  ['drop', 'SELECT 1', 'DROP TABLE t'],
])('a query that a %s overtakes is told to try again, and not of damage', async (_, first, second) => {
  const [store, clock] = [memoryStore(), testClock()];
  const other = await openWithClock(clock, store);
  await other.sql('CREATE TABLE t AS FROM range(9); DELETE FROM t WHERE range = 1; FLUSH TABLE t');
  const slow = intercepted(store, {
    async get(call) {
      await other.sql(first);
      clock.advance(30 * 86_400_000);
      await other.sql(second);
      return call();
    },
  });
  await refused((await openWithClock(clock, slow)).sql('FROM t'), 'unavailable', 'try again');
});

test('what a writer stores after a drop is removed a day later', async () => {
  const [store, clock] = [memoryStore(), testClock()];
  const db = await openWithClock(clock, store, { inlineBatchBytes: 0 });
  await db.sql('CREATE TABLE t AS SELECT 1');
  const { value: key } = await store.chunks.list('datasets/').next();
  await db.dropDataset('t');
  await store.chunks.put(key, Buffer.from('late'));
  clock.advance(2 * 86_400_000);
  await db.maintain();
  expect(await store.chunks.get(key)).toBeUndefined();
});
