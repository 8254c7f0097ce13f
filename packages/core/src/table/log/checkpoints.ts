import { type ChunkStore, collect } from '../../storage/column-store.ts';
import { decodeFrame, encodeFrame } from './frame.ts';

export interface Position {
  readonly commit: number;
  readonly timeMs: number;
}

/** The state after one commit. */
export interface Snapshot<State> extends Position {
  readonly entryId: string;
  readonly state: State;
}

const LAST_COMMIT = 999_999_999_999;

/** Saved snapshots, so that a cold reader needs one object and a short tail of the log. */
export class Checkpoints<State> {
  /** The size of the last one that this process read or wrote. */
  lastBytes = 0;
  private readonly prefix: string;

  constructor(
    private readonly chunks: ChunkStore,
    log: string,
  ) {
    this.prefix = `${log}/index/`;
  }

  async save({ commit, timeMs, entryId, state }: Snapshot<State>, format: number): Promise<void> {
    const frame = encodeFrame({ commit, timeMs, entryId, state }, format);
    this.lastBytes = frame.length;
    // The number counts down, so that a listing starts with the newest.
    await this.chunks.put(`${this.prefix}${String(LAST_COMMIT - commit).padStart(12, '0')}.${timeMs}`, frame);
  }

  /** The newest one whose position is wanted. */
  async load(wanted: (position: Position) => boolean): Promise<Snapshot<State> | undefined> {
    for await (const { key, ...position } of this.list()) {
      const [bytes] = (wanted(position) && (await this.chunks.get(key))) || [];
      if (!bytes) continue;
      this.lastBytes = bytes.length;
      return decodeFrame<Snapshot<State>>(bytes, `object ${key}`);
    }
    return undefined;
  }

  async commits(): Promise<number[]> {
    return (await collect(this.list())).map(({ commit }) => commit);
  }

  async removeBefore(commit: number): Promise<void> {
    const keys: string[] = [];
    for await (const checkpoint of this.list()) if (checkpoint.commit < commit) keys.push(checkpoint.key);
    await this.chunks.delete(keys);
  }

  private async *list(): AsyncIterable<Position & { key: string }> {
    for await (const key of this.chunks.list(this.prefix)) {
      const [, countdown, timeMs] = /\/(\d{12})\.(\d+)$/.exec(key) ?? [];
      if (countdown) yield { key, commit: LAST_COMMIT - Number(countdown), timeMs: Number(timeMs) };
    }
  }
}
