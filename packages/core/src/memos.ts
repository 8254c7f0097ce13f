import { LRUCache } from 'lru-cache';
import pLimit, { type LimitFunction } from 'p-limit';
import type { Bitmap } from './chunks/bitmap.ts';
import type { Duel } from './memtable/replacements.ts';
import type { Covering } from './projections/cover.ts';
import type { Usage } from './query/clean-copies.ts';
import type { Estimate } from './samples/estimate.ts';
import type { Select } from './sql/select.ts';

const MB = 1024 * 1024;

/** What one engine remembers in memory, within bounds. It all derives from immutable things, so none goes stale. */
export interface Memos {
  /** Queries by their text, since parsing one costs as much as running a small one. */
  readonly parsed: LRUCache<string, Select>;
  readonly coverings: LRUCache<string, Covering>;
  readonly estimates: LRUCache<string, { readonly found?: Estimate }>;
  readonly sampleReads: LRUCache<string, number>;
  readonly bitmaps: LRUCache<string, Bitmap>;
  readonly usage: LRUCache<string, Usage>;
  readonly duels: LRUCache<string, Duel>;
  /** Bounds the duels under way, and with them the key columns that the cache must hold at once. */
  readonly duelTurns: LimitFunction;
}

export function createMemos(): Memos {
  return {
    parsed: new LRUCache({ maxSize: MB / 2, sizeCalculation: (_, sql) => sql.length + 200 }),
    coverings: new LRUCache({ maxSize: MB / 2, sizeCalculation: (_, key) => key.length + 200 }),
    estimates: new LRUCache({
      maxSize: MB,
      sizeCalculation: ({ found }, key) => key.length + (found?.sql.length ?? 0),
    }),
    sampleReads: new LRUCache({ max: 1024 }),
    bitmaps: new LRUCache({ max: 1024, maxSize: 64 * MB, sizeCalculation: ({ bytes }) => bytes.length + 256 }),
    usage: new LRUCache({ max: 1024 }),
    duels: new LRUCache({
      max: 8192,
      maxSize: 64 * MB,
      sizeCalculation: ({ olderLoses, newerLoses }) => olderLoses.byteLength + newerLoses.byteLength + 512,
    }),
    duelTurns: pLimit(2),
  };
}
