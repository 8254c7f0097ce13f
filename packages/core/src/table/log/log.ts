// An append-only log whose state is a fold of its changes. A writer takes the next position with a conditional append,
// which is the only lock that Filo has, and checkpoints spare a new reader from replaying it all.

import { LRUCache } from 'lru-cache';
import { FiloError, hasCode, unavailable } from '../../common/errors.ts';
import { backOff, type Runtime } from '../../common/runtime.ts';
import type { ColumnStore } from '../../storage/column-store.ts';
import { Checkpoints, type Position, type Snapshot } from './checkpoints.ts';
import { Entries, type Entry, type StoredEntry } from './entries.ts';
import { FIRST_FORMAT } from './formats.ts';

/** A log's state is a pure fold of its changes. */
export interface Fold<State, Change> {
  readonly initial: State;
  apply(state: State, change: Change, at: Position): State;
  /** Whether this change decides the state alone, so that nothing before it needs keeping. */
  isFinal?(change: Change): boolean;
  /** The format number that a reader of this state must know. Default: the first. */
  formatOf?(state: State): number;
}

/** Decides a change from the state that it would follow. It runs again after each lost race, and throws to refuse. */
export type Proposal<State, Change> = (state: State, at: Position) => Change | undefined;

interface Waiter<State, Change> {
  readonly propose: Proposal<State, Change>;
  resolve(snapshot: Snapshot<State>): void;
  reject(error: unknown): void;
}

/** `replayCost` weighs the entries since the last checkpoint, in bytes. */
type Head<State> = Snapshot<State> & { readonly replayCost?: number };

const ENTRY_COST_BYTES = 2048;
const CHECKPOINT_AFTER_BYTES = 256 * 1024;
const WAITERS_PER_ENTRY = 256;
const APPEND_ATTEMPTS = 1000;

class BrokenChain extends FiloError {}

export class Log<State, Change> {
  private readonly entries: Entries<Change>;
  private readonly checkpoints: Checkpoints<State>;
  private latest: Head<State> | undefined;
  private readonly waiting: Waiter<State, Change>[] = [];
  /** The last states, by the id of their entry. They share most of their memory. */
  private readonly recent = new LRUCache<string, Snapshot<State>>({ max: 32 });
  private draining = false;

  constructor(
    private readonly store: ColumnStore,
    protected readonly runtime: Runtime,
    readonly name: string,
    private readonly fold: Fold<State, Change>,
  ) {
    this.entries = new Entries(store, runtime, name);
    this.checkpoints = new Checkpoints(store.chunks, name);
  }

  /** The last state this process saw, without asking the store. */
  get cached(): Snapshot<State> | undefined {
    return this.latest;
  }

  /** The current state. With nothing new, this is one read of the log. */
  async head(): Promise<Snapshot<State>> {
    let start = this.latest;
    for (let attempt = 0; ; attempt++) {
      try {
        return await this.catchUp(start ?? (await this.newest(() => true)));
      } catch (error) {
        // A trim that overtook this reader looks like damage, until it starts again from a checkpoint.
        if (!hasCode(error, 'corrupt') || attempt === 3) throw error;
        start = undefined;
      }
    }
  }

  /**
   * Appends what `propose` decides, and returns the state after it. Proposals that wait together share an entry.
   * Call `head()` first if a refusal, or a decision to do nothing, must rest on a fresh state.
   */
  commit(propose: Proposal<State, Change>): Promise<Snapshot<State>> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ propose, resolve, reject });
      if (!this.draining) void this.drain();
    });
  }

  /** The state that another process pinned. Undefined if the log no longer has it. */
  async at({ commit, entryId }: Pick<Snapshot<State>, 'commit' | 'entryId'>): Promise<Snapshot<State> | undefined> {
    const head = (this.latest?.commit ?? 0) < commit ? await this.head() : this.latest;
    let found = head?.commit === commit ? head : this.recent.get(entryId);
    found ??= await this.newest((position) => position.commit <= commit);
    for await (const { snapshot } of found.commit < commit ? this.replay(found) : []) {
      found = snapshot;
      if (found.commit >= commit) break;
    }
    if (found.entryId !== entryId) return undefined;
    this.recent.set(entryId, found);
    return found;
  }

  /** The newest checkpoint that is `wanted`, or the empty start. */
  async newest(wanted: (position: Position) => boolean): Promise<Snapshot<State>> {
    return (await this.checkpoints.load(wanted)) ?? { commit: 0, timeMs: 0, entryId: '', state: this.fold.initial };
  }

  /** Each later entry, with the state after it. */
  async *replay(from: Snapshot<State>): AsyncIterable<{ entry: StoredEntry<Change>; snapshot: Head<State> }> {
    let snapshot = from;
    for await (const entry of this.entries.after(from.commit)) {
      snapshot = this.advance(snapshot, entry);
      yield { entry, snapshot };
    }
  }

  entriesFrom(commit: number): AsyncIterable<StoredEntry<Change>> {
    return this.entries.after(commit - 1);
  }

  checkpoint(snapshot: Snapshot<State>): Promise<void> {
    return this.checkpoints.save(snapshot, this.formatOf(snapshot.state));
  }

  checkpointed(): Promise<number[]> {
    return this.checkpoints.commits();
  }

  /** Ends a log that is too damaged to read. A final change needs no chain, so every reader accepts it. */
  async endWith(change: Change): Promise<void> {
    for (let last = 0; ; ) {
      for await (const { position } of this.store.log.read(this.name, last)) last = position;
      const entry = { id: this.runtime.newId(), previous: '', timeMs: this.runtime.nowMs(), changes: [change] };
      if (await this.entries.append(last + 1, entry)) return this.trim(last + 1);
    }
  }

  /** Forgets the commits before this one. Its own entry stays, so that a reader left behind finds a gap. */
  async trim(commit: number): Promise<void> {
    await this.store.log.trim(this.name, commit);
    await this.checkpoints.removeBefore(commit);
  }

  private formatOf(state: State): number {
    return this.fold.formatOf?.(state) ?? FIRST_FORMAT;
  }

  private advance(from: Head<State>, entry: StoredEntry<Change>): Head<State> {
    const follows = entry.commit === from.commit + 1 && entry.previous === from.entryId;
    if (!follows && !entry.changes.some((change) => this.fold.isFinal?.(change))) {
      const lost = `entry ${from.commit + 1} of log ${this.name} is missing or out of place`;
      const trimmed = `, or else vacuum removed it and the checkpoint of commit ${entry.commit} in ${this.name}/index is missing`;
      throw new BrokenChain('corrupt', from.commit === 0 ? lost + trimmed : lost);
    }
    return {
      commit: entry.commit,
      timeMs: entry.timeMs,
      entryId: entry.id,
      state: entry.changes.reduce((state, change) => this.fold.apply(state, change, entry), from.state),
      replayCost: entry.checkpoints ? 0 : (from.replayCost ?? 0) + entry.bytes + ENTRY_COST_BYTES,
    };
  }

  /** Only a chain that holds to the end of the log is believed. */
  private async catchUp(from: Head<State>, visit?: (snapshot: Snapshot<State>) => void): Promise<Head<State>> {
    let head = from;
    for await (const { snapshot } of this.replay(from)) {
      head = snapshot;
      this.recent.set(snapshot.entryId, snapshot);
      visit?.(snapshot);
    }
    if (!this.latest || head.commit > this.latest.commit) this.latest = head;
    return this.latest;
  }

  private async drain(): Promise<void> {
    this.draining = true;
    while (this.waiting.length > 0) {
      const group = this.waiting.splice(0, WAITERS_PER_ENTRY);
      await this.commitGroup(group).catch((error) => {
        for (const waiter of group) waiter.reject(error);
      });
    }
    this.draining = false;
  }

  private async commitGroup(group: readonly Waiter<State, Change>[]): Promise<void> {
    for (let attempt = 0; attempt < APPEND_ATTEMPTS; attempt++) {
      const base: Head<State> = this.latest ?? (await this.head());
      const at = { commit: base.commit + 1, timeMs: Math.max(this.runtime.nowMs(), base.timeMs) };
      const { changes, refusals, format } = this.decide(group, base.state, at);
      const after = changes.length === 0 ? base : await this.tryAppend(base, at.timeMs, changes, format);
      if (after) {
        // Refusals wait as well: one may rest on a change that was only proposed.
        for (const waiter of group) refusals.has(waiter) ? waiter.reject(refusals.get(waiter)) : waiter.resolve(after);
        return;
      }
      if (attempt === 0) continue;
      await backOff(this.runtime, attempt, 1, 16);
      await this.head();
    }
    throw unavailable(`log ${this.name} is too busy: ${APPEND_ATTEMPTS} appends in a row lost their race`);
  }

  private decide(group: readonly Waiter<State, Change>[], base: State, at: Position) {
    const changes: Change[] = [];
    const refusals = new Map<Waiter<State, Change>, unknown>();
    let [state, format] = [base, FIRST_FORMAT];
    for (const waiter of group) {
      try {
        const change = waiter.propose(state, at);
        if (change === undefined) continue;
        state = this.fold.apply(state, change, at);
        format = Math.max(format, this.formatOf(state));
        changes.push(change);
      } catch (error) {
        refusals.set(waiter, error);
      }
    }
    return { changes, refusals, format };
  }

  /** The one place that appends to a log. Returns undefined after losing the race. */
  private async tryAppend(
    base: Head<State>,
    timeMs: number,
    changes: Change[],
    format: number,
  ): Promise<Snapshot<State> | undefined> {
    const due = (base.replayCost ?? 0) > Math.max(CHECKPOINT_AFTER_BYTES, this.checkpoints.lastBytes / 2);
    const id = this.runtime.newId();
    const entry: Entry<Change> = { id, previous: base.entryId, timeMs, changes, checkpoints: due || undefined };
    const stored = await this.entries.append(base.commit + 1, entry, format);
    let mine = stored && this.advance(base, stored);
    // Read back either way. A "lost" race may have been against this entry's own first try, whose reply
    // never came; a "won" one may have re-created a position that was trimmed long ago.
    try {
      await this.catchUp(mine ?? base, (snapshot) => {
        if (snapshot.entryId === entry.id) mine = snapshot;
      });
    } catch (error) {
      if (!(error instanceof BrokenChain)) throw error;
      await this.head();
      throw unavailable(`log ${this.name} was trimmed while this commit was stalled; its outcome is unknown`, error);
    }
    // A checkpoint only saves time, so failing to write one must not fail the commit.
    if (mine && due) await this.checkpoint(mine).catch(() => undefined);
    return mine;
  }
}
