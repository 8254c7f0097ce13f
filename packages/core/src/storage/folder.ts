import { closeSync, openSync, read, readSync } from 'node:fs';
import { readdir, readFile, rm, rmdir } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { KB } from '../common/limits.ts';
import type { ByteRange, ChunkStore, ColumnStore } from './column-store.ts';
import { localStores } from './column-store.ts';
import { DurableFiles, unlessMissing } from './durable-files.ts';
import { FolderLog } from './folder-log.ts';
import { withLake } from './lake.ts';

const readAt = promisify(read);

async function readRange(file: number, { offset, length }: ByteRange, atOnce: boolean): Promise<Uint8Array> {
  const bytes = Buffer.allocUnsafe(length);
  let filled = atOnce && length <= 128 * KB ? readSync(file, bytes, 0, length, offset) : 0;
  while (filled < length) {
    const { bytesRead } = await readAt(file, bytes, filled, length - filled, offset + filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return bytes.subarray(0, filled);
}

/** A small read that the system has cached takes less time than handing it to another thread. Slow ones are handed over. */
async function readRanges(path: string, ranges: readonly ByteRange[]): Promise<Uint8Array[]> {
  const file = openSync(path, 'r');
  const untilMs = performance.now() + 2;
  const reads = ranges.map((range) => readRange(file, range, performance.now() < untilMs));
  await Promise.allSettled(reads);
  closeSync(file);
  return Promise.all(reads);
}

async function* keysUnder(objects: string, prefix: string): AsyncIterable<string> {
  const entries = (await readdir(join(objects, prefix), { withFileTypes: true }).catch(unlessMissing)) ?? [];
  for (const key of entries.map((entry) => `${prefix}${entry.name}${entry.isDirectory() ? '/' : ''}`).sort()) {
    if (key.endsWith('/')) yield* keysUnder(objects, key);
    else yield key;
  }
}

async function removeEmptyFolders(folder: string, root: string): Promise<void> {
  try {
    for (let path = folder; path !== root; path = dirname(path)) await rmdir(path);
  } catch {
    // It still holds something, or another process removed it.
  }
}

/** A store in a local folder: synced before it acknowledges, and safe for several processes. */
export function folderStore(folder: string): ColumnStore {
  const root = resolve(folder);
  const objects = join(root, 'objects');
  const files = new DurableFiles(root);
  const chunks: ChunkStore = {
    async put(key, body) {
      await files.create(join(objects, key), body);
    },
    get(key, ranges) {
      const path = join(objects, key);
      return (ranges ? readRanges(path, ranges) : Promise.all([readFile(path)])).catch(unlessMissing);
    },
    list: (prefix) => keysUnder(objects, prefix),
    async delete(keys) {
      for (const key of keys) await rm(join(objects, key), { force: true });
      for (const parent of new Set(keys.map(dirname))) await removeEmptyFolders(join(objects, parent), objects);
      await files.sweep();
    },
  };
  const store = { init: () => files.prepare(), log: new FolderLog(join(root, 'logs'), files), chunks };
  localStores.add(store);
  // Iceberg's readers take a path as it is, with no escapes.
  return withLake({ uriOf: (key) => `file://${join(objects, key)}` }, store);
}
