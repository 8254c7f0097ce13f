import { LRUCache } from 'lru-cache';
import { MB } from './common/limits.ts';
import type { Covering } from './features/projections/match.ts';
import type { Estimate } from './features/samples/estimate.ts';
import type { Usage } from './query/cache/copies.ts';
import type { Halved } from './query/cache/partials.ts';
import type { KeptResult } from './query/cache/results.ts';
import type { Select } from './sql/select.ts';
import type { ParsedShape } from './sql/shapes.ts';
import type { Statement } from './sql/statement.ts';

/** What one engine remembers in memory, within bounds. It all derives from immutable things, so none goes stale. */
export interface Memos {
  /** Scripts that only read, by their text. */
  readonly scripts: LRUCache<string, readonly Statement[]>;
  /** Queries by their text, since parsing one costs as much as running a small one. */
  readonly parsed: LRUCache<string, Select>;
  readonly shapes: LRUCache<string, ParsedShape>;
  /** The queries that have come, by `fingerprintOf`. */
  readonly asked: LRUCache<string, true>;
  readonly results: LRUCache<string, KeptResult>;
  readonly halved: LRUCache<string, Halved>;
  readonly coverings: LRUCache<string, Covering>;
  readonly estimates: LRUCache<string, { readonly found?: Estimate }>;
  readonly sampleReads: LRUCache<string, number>;
  readonly usage: LRUCache<string, Usage>;
}

export function createMemos(): Memos {
  return {
    scripts: new LRUCache({ maxSize: MB / 2, sizeCalculation: (_, sql) => sql.length + 200 }),
    parsed: new LRUCache({ maxSize: MB / 2, sizeCalculation: (_, sql) => sql.length + 200 }),
    shapes: new LRUCache({ max: 256 }),
    asked: new LRUCache({ maxSize: MB, sizeCalculation: (_, key) => key.length + 100 }),
    results: new LRUCache({ maxSize: 64 * MB, sizeCalculation: ({ bytes }) => bytes }),
    halved: new LRUCache({ maxSize: MB / 2, sizeCalculation: (_, key) => key.length + 200 }),
    coverings: new LRUCache({ maxSize: MB / 2, sizeCalculation: (_, key) => key.length + 200 }),
    estimates: new LRUCache({
      maxSize: MB,
      sizeCalculation: ({ found }, key) => key.length + (found?.sql.length ?? 0),
    }),
    sampleReads: new LRUCache({ max: 1024 }),
    usage: new LRUCache({ max: 8192 }),
  };
}
