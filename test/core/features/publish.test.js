import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { folderStore } from '../../../dist/packages/filo/src/index.js';
import { openForTest, openWithClock, refused, tempFolder, testClock } from '../../support/databases.js';
import { objectKeys } from '../../support/stores.js';

const pathOf = (uri) => uri.slice('file://'.length);
const DAY_MS = 86_400_000;

test('vacuum spares what is published, until a later publication has outlived the history', async () => {
  const [clock, store] = [testClock(), folderStore(tempFolder())];
  const db = await openWithClock(clock, store);
  await db.sql('CREATE TABLE t OPTIONS (row_keys n) AS SELECT n FROM range(100) r(n); DELETE FROM t WHERE n = 1');
  const first = await db.publish('t');
  expect([first.rows, await db.publish('t')]).toEqual([99, first]);
  const published = await objectKeys(store);
  const afterHistory = async () => {
    clock.advance(8 * DAY_MS);
    await db.vacuum('t');
    return (await objectKeys(store)).filter((key) => published.includes(key));
  };
  await db.sql('TRUNCATE TABLE t');
  expect(await afterHistory()).toEqual(published);
  const second = await db.publish('t');
  expect([await afterHistory(), existsSync(pathOf(second.metadataLocation))]).toEqual([[], true]);
});

test('the option publishes each flush, and only a store that others can read takes it', async () => {
  const db = await openForTest(tempFolder());
  await db.sql("CREATE TABLE t (n INT) OPTIONS (publish 'true')");
  for (const total of ['1', '2']) {
    await db.write('t', [{ n: 1 }], { flush: true });
    const { snapshots } = JSON.parse(readFileSync(pathOf((await db.describe('t')).metadataLocation), 'utf8'));
    expect(snapshots[0].summary['total-records']).toBe(total);
  }
  const inMemory = await openForTest();
  await refused(inMemory.sql("CREATE TABLE t (n INT) OPTIONS (publish 'true')"), 'invalid', 'folder or on S3');
  await inMemory.sql('CREATE TABLE t (n INT)');
  await refused(inMemory.publish('t'), 'invalid', 'folder or on S3');
});
