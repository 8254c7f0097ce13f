import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { describe, expect, test, vi } from 'vitest';
import { folderStore, memoryStore } from '../../../dist/packages/filo/src/index.js';
import { conformanceChecks } from '../../../dist/packages/filo/src/testing.js';
import { tempFolder } from '../../support/databases.js';

describe.each([
  ['memory', memoryStore],
  ['folder', () => folderStore(tempFolder())],
])('the %s store', (_, makeStore) => {
  test.each(conformanceChecks)('$name', (check) => check.run(makeStore()));
});

test.each([
  ['lets two writers take one position', (store) => (store.log.append = async () => true)],
  ['ignores a trim', (store) => (store.log.trim = async () => {})],
  ['ignores a delete', (store) => (store.chunks.delete = async () => {})],
])('the conformance suite fails a store that %s', async (_, damage) => {
  const store = memoryStore();
  damage(store);
  const outcomes = await Promise.allSettled(conformanceChecks.map((check) => check.run(store)));
  expect(outcomes.map(({ status }) => status)).toContain('rejected');
});

test('the folder store syncs a file and its folder before it answers', async () => {
  const folder = tempFolder();
  const { fsync } = fs;
  const synced = [];
  const spy = vi.spyOn(fs, 'fsync').mockImplementation((file, done) =>
    fsync(file, (error) => {
      const info = fs.fstatSync(file);
      synced.push(info.isFile() ? `${info.size} bytes` : fs.readlinkSync(`/proc/self/fd/${file}`).slice(folder.length));
      done(error);
    }),
  );
  syncBuiltinESMExports();
  const store = folderStore(folder);
  await store.log.append('a', 1, Buffer.from('entry'));
  expect(synced.splice(0)).toEqual(expect.arrayContaining(['5 bytes', '', '/logs', '/logs/a']));
  await store.chunks.put('b/c', Buffer.from('object'));
  expect(synced).toEqual(expect.arrayContaining(['6 bytes', '/objects', '/objects/b']));
  spy.mockRestore();
  syncBuiltinESMExports();
});
