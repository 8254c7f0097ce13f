import { readFile } from 'node:fs/promises';
import type { ColumnStore } from './column-store.ts';

export function memoryStore(): ColumnStore {
  const logs = new Map<string, { entries: Map<number, Uint8Array>; first: number; last: number }>();
  const objects = new Map<string, Uint8Array>();
  return {
    log: {
      async append(name, position, bytes) {
        const log = logs.get(name) ?? { entries: new Map(), first: position, last: position };
        if (log.entries.has(position)) return false;
        log.entries.set(position, new Uint8Array(bytes));
        logs.set(name, { ...log, first: Math.min(log.first, position), last: Math.max(log.last, position) });
        return true;
      },
      async *read(name, after) {
        const log = logs.get(name);
        for (let position = Math.max(after + 1, log?.first ?? 0); log && position <= log.last; position++) {
          const bytes = log.entries.get(position);
          if (bytes) yield { position, bytes };
        }
      },
      async trim(name, before) {
        const log = logs.get(name);
        for (; log && log.first < before && log.first <= log.last; log.first++) log.entries.delete(log.first);
        if (log?.entries.size === 0) logs.delete(name);
      },
    },
    chunks: {
      async put(key, body) {
        objects.set(key, body instanceof Uint8Array ? new Uint8Array(body) : await readFile(body.path));
      },
      async get(key, ranges) {
        const bytes = objects.get(key);
        return bytes && (ranges?.map(({ offset, length }) => bytes.subarray(offset, offset + length)) ?? [bytes]);
      },
      async *list(prefix) {
        yield* [...objects.keys()].filter((key) => key.startsWith(prefix)).sort();
      },
      async delete(keys) {
        for (const key of keys) objects.delete(key);
      },
    },
  };
}
