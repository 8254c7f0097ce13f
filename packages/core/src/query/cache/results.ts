// The answer to a repeated query is kept with the commits that it was read from, and given again while they are the latest.
// Nothing is kept for a query's first run, so one-off queries pay nothing and push nothing out.

import { setImmediate } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { MB } from '../../common/limits.ts';
import { VECTOR_BYTES } from '../../duckdb/ballast.ts';
import type { ResultBatch, ResultColumn, Value } from '../../formats/results/result.ts';
import type { DatasetName } from '../../schema/names.ts';
import type { Catalog } from '../../table/catalog/catalog.ts';
import type { PruningStats } from '../outcome.ts';
import { type Plan, pinKey } from '../plan.ts';
import { isStable } from './fingerprint.ts';

/** A larger result takes longer to send than to work out again. */
export const KEPT_RESULT_BYTES = 1024 * 1024;

export interface Answer {
  readonly columns: ResultColumn[];
  readonly batches: readonly ResultBatch[];
  readonly pruning: PruningStats;
}

interface KeptResult extends Answer {
  readonly read: readonly { readonly dataset: DatasetName; readonly entryId: string }[];
  readonly bytes: number;
}

/** The caller may change what it gets. */
const copied = (columns: readonly ResultColumn[]): ResultColumn[] => columns.map((column) => ({ ...column }));

/** Decodes a small batch once. Lists and structs are decoded anew each time, since the caller may change them. */
function decodedOnce(batch: ResultBatch): ResultBatch {
  const known: Value[][] = [];
  const values = (column: number): Value[] => {
    const found = known[column] ?? batch.values(column);
    if (found.every((value) => typeof value !== 'object' || value === null)) known[column] = found;
    return [...found];
  };
  return { ...batch, values };
}

/** Keeps results in memory. */
export class ResultCache {
  private readonly seen = new LRUCache<string, true>({ maxSize: MB, sizeCalculation: (_, key) => key.length + 100 });
  private readonly results = new LRUCache<string, KeptResult>({
    maxSize: 64 * MB,
    sizeCalculation: ({ bytes }) => bytes,
  });
  /** Those that have yet to start. */
  private readonly looks = new Map<string, Promise<string | undefined>>();

  constructor(private readonly catalog: Catalog) {}

  /** Whether the query has come before, and the same rows would give the same answer. */
  isRepeat({ select, relations }: Plan, fingerprint: string): boolean {
    if (relations.length === 0 || relations.some(({ log }) => !log)) return false;
    if (this.seen.get(fingerprint)) return isStable(select);
    this.seen.set(fingerprint, true);
    return false;
  }

  async recall(fingerprint: string): Promise<Answer | undefined> {
    const kept = this.results.get(fingerprint);
    if (!kept) return undefined;
    for (const { dataset, entryId } of kept.read) if ((await this.latestEntry(dataset)) !== entryId) return undefined;
    return { columns: copied(kept.columns), batches: kept.batches, pruning: { ...kept.pruning, reused: 'result' } };
  }

  /** Queries that come in one turn of the event loop share a look at the store, which starts after the last of them. */
  private latestEntry(dataset: DatasetName): Promise<string | undefined> {
    const key = pinKey(dataset);
    const look = async (): Promise<string | undefined> => {
      // Nothing else here need wait for I/O, and a caller that polls would starve the very write that it waits for.
      await setImmediate();
      this.looks.delete(key);
      // Planning the query anew explains a failure.
      return (await this.catalog.find(dataset).catch(() => undefined))?.head.entryId;
    };
    const shared = this.looks.get(key) ?? look();
    this.looks.set(key, shared);
    return shared;
  }

  keep({ relations }: Plan, fingerprint: string, answer: Answer, valueBytes: number): void {
    // What AT names may leave the history, and a sample is found by another name than its dataset's.
    if (relations.some(({ tables }) => tables.some((table) => table.at_clause))) return;
    if (relations.some(({ replacement }) => replacement?.stats?.approximate)) return;
    const { columns, batches, pruning } = answer;
    this.results.set(fingerprint, {
      columns: copied(columns),
      batches: batches.map(decodedOnce),
      pruning: { ...pruning },
      read: relations.map(({ dataset, snapshot }) => ({ dataset, entryId: snapshot.entryId })),
      bytes: fingerprint.length + 2 * valueBytes + batches.length * columns.length * VECTOR_BYTES,
    });
  }
}
