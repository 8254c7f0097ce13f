// Key matches between unflushed batches and flushed files, kept in the store so that each is worked out once, and not by
// every engine that starts. No commit names them: they follow from immutable files, and a reader that finds none does the
// work itself. So they cost no commit, and a release that knows nothing of them vacuums them as strays.

import { digestOf } from '../../common/digest.ts';
import { hasCode } from '../../common/errors.ts';
import { type ChunkStore, collect } from '../../storage/column-store.ts';
import type { Operation } from '../../storage/operation.ts';
import type { DataFile } from '../files/data-file.ts';
import type { DatasetLog } from '../log/dataset-log.ts';
import { decodeFrame, encodeFrame } from '../log/frame.ts';
import type { KeyMatch } from './key-join.ts';

/** By the ids of a flushed file and a batch. */
export type Matches = Map<string, KeyMatch>;

type Encoded = Record<string, Record<keyof KeyMatch, number[]>>;

export const matchId = (older: DataFile, newer: DataFile): string => `${older.id} ${newer.id}`;

const folderOf = (log: string): string => `${log}/matches/`;

/** An object is named for the highest id among its batches. */
const batchOf = (key: string): string => key.slice(key.lastIndexOf('/') + 1, key.lastIndexOf('.'));

export class StoredMatches {
  constructor(private readonly chunks: ChunkStore) {}

  /** The objects that may hold a match of one of these batches. */
  async list(log: string, batches: readonly DataFile[]): Promise<string[]> {
    const keys = await collect(this.chunks.list(folderOf(log)));
    return keys.filter((key) => batches.some(({ id }) => id <= batchOf(key)));
  }

  /** One that has gone, or is damaged, holds nothing. */
  async read(op: Operation, key: string): Promise<Matches> {
    const [bytes] = (await this.chunks.get(key)) ?? [];
    op.stats.bytesFetched += bytes?.length ?? 0;
    try {
      const { matches = {} } = bytes ? decodeFrame<{ matches: Encoded }>(bytes, key) : {};
      const decoded = Object.entries(matches).map(([id, { superseded, late, lostTo }]): [string, KeyMatch] => [
        id,
        { superseded: Int32Array.from(superseded), late: Int32Array.from(late), lostTo: Int32Array.from(lostTo) },
      ]);
      return new Map(decoded);
    } catch (error) {
      if (hasCode(error, 'corrupt')) return new Map();
      throw error;
    }
  }

  async save(log: string, batches: readonly DataFile[], matches: Matches): Promise<string> {
    const encoded: Encoded = {};
    for (const [id, { superseded, late, lostTo }] of matches)
      encoded[id] = { superseded: [...superseded], late: [...late], lostTo: [...lostTo] };
    const [bytes, highest] = [
      encodeFrame({ matches: encoded }),
      batches
        .map(({ id }) => id)
        .sort()
        .at(-1),
    ];
    const key = `${folderOf(log)}${highest}.${digestOf([bytes])}`;
    await this.chunks.put(key, bytes);
    return key;
  }

  /** Removes those of the batches that have been flushed. If this fails, vacuum does it later. */
  async removeFlushed(log: DatasetLog): Promise<void> {
    const remove = async (): Promise<void> => {
      const keys = await collect(this.chunks.list(folderOf(log.name)));
      // The memtable is read after the listing, so it has every listed batch that is still unflushed.
      const unflushed = new Set((keys.length > 0 ? (await log.head()).state.memtable : []).map(({ id }) => id));
      const stale = keys.filter((key) => !unflushed.has(batchOf(key)));
      if (stale.length > 0) await this.chunks.delete(stale);
    };
    await remove().catch(() => undefined);
  }
}
