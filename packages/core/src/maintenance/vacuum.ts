// Vacuum removes the commits that have left the history period, and every object that no other commit names. It first
// commits the oldest retained commit (`floor`) and a deletion cutoff (`fenceMs`), which makes it safe beside writers.

import type { Environment } from '../common/environment.ts';
import { limits } from '../common/limits.ts';
import { type ChunkStore, collect } from '../storage/column-store.ts';
import { bornMs } from '../storage/objects.ts';
import type { Snapshot } from '../table/log/checkpoints.ts';
import type { DatasetLog, DefinedState } from '../table/log/dataset-log.ts';
import type { DatasetState } from '../table/log/dataset-state.ts';
import { objectsOfChange, objectsOfContents } from '../table/log/named-objects.ts';
import type { MaintenanceTask } from './task.ts';

/** A write that failed leaves no trace in the log, so its objects are found only by looking. */
const strayHuntIsDue = ({ fenceMs }: DefinedState, nowMs: number): boolean =>
  fenceMs > 0 && nowMs - limits.uncommittedObjectMs - fenceMs > limits.vacuumEveryMs;

/** Follows the log, sorting the objects that it names into those that a kept commit needs and the rest. */
class Survey {
  /** The last commit at or before the start of the history period: it was current then, so it is the oldest one kept. */
  horizon: Snapshot<DatasetState>;
  last: Snapshot<DatasetState>;
  /** When the first change that stays in the log was made. */
  nextMs: number | undefined;
  expiredChanges = 0;
  private readonly expired: Set<string>;
  private readonly kept = new Set<string>();
  /** The object of the horizon's own entry, if it has one. That of the first commit is never seen, so it has to age. */
  private horizonEntry: string | undefined;

  constructor(oldest: Snapshot<DatasetState>) {
    this.horizon = oldest;
    this.last = oldest;
    this.expired = new Set(objectsOfContents(oldest.state));
  }

  async follow(log: DatasetLog, historyFromMs: number): Promise<void> {
    for await (const { entry, snapshot } of log.replay(this.last)) {
      const isPast = entry.timeMs <= historyFromMs;
      const isChange = entry.changes.some(({ kind }) => kind !== 'vacuum');
      const keys = [...entry.changes.flatMap(objectsOfChange), ...(entry.spilledTo ? [entry.spilledTo] : [])];
      for (const key of keys) (isPast ? this.expired : this.kept).add(key);
      if (isPast) [this.horizon, this.horizonEntry] = [snapshot, entry.spilledTo];
      if (isChange && isPast) this.expiredChanges++;
      if (isChange && !isPast) this.nextMs ??= entry.timeMs;
      this.last = snapshot;
    }
  }

  /** An object that was never committed may be on its way, unless it was born before the deletion cutoff. */
  garbage(keys: readonly string[], fenceMs: number): string[] {
    const needed = new Set([...objectsOfContents(this.horizon.state), this.horizonEntry]);
    return keys.filter(
      (key) => !needed.has(key) && !this.kept.has(key) && (this.expired.has(key) || bornMs(key) < fenceMs),
    );
  }
}

export class Vacuum implements MaintenanceTask {
  readonly stage = 'vacuum';

  constructor(
    private readonly env: Environment,
    private readonly chunks: ChunkStore,
  ) {}

  /** Returns how many objects it removed. */
  run(log: DatasetLog): Promise<number> {
    return log.readHistory(({ state }) => this.vacuumFrom(log, state));
  }

  /** Vacuum replays the retained log, so it waits until an eighth of that can go. */
  isDue(state: DefinedState): boolean {
    const { settings, runtime } = this.env;
    const [keepMs, nowMs] = [state.definition.historyMs + settings.vacuumGraceMs, runtime.nowMs()];
    return (
      nowMs - (state.vacuumFromMs ?? nowMs) > keepMs + Math.max(keepMs / 8, 60_000) || strayHuntIsDue(state, nowMs)
    );
  }

  private async vacuumFrom(log: DatasetLog, state: DefinedState): Promise<number> {
    const { definition, floor } = state;
    const nowMs = this.env.runtime.nowMs();
    const fenceMs = nowMs - limits.uncommittedObjectMs;
    const keys = await collect(this.chunks.list(`${log.name}/`));
    const survey = new Survey(await log.newest(({ commit }) => commit <= floor));
    await survey.follow(log, nowMs - definition.historyMs - this.env.settings.vacuumGraceMs);
    // A vacuum that is due must commit, or it would stay due.
    if (survey.expiredChanges === 0 && survey.garbage(keys, fenceMs).length === 0 && !this.isDue(state)) return 0;

    // The checkpoint comes first, so that the oldest retained commit always has one. The entry then stops restores of older
    // commits, and commits of objects from before the deletion cutoff. Following the log again finds what slipped in first.
    const { horizon } = survey;
    if (horizon.commit > 0) await log.checkpoint(horizon);
    await log.commit((_, at) => ({
      kind: 'vacuum',
      floor: horizon.commit,
      fenceMs,
      nextMs: survey.nextMs ?? (at.commit > survey.last.commit + 1 ? nowMs : undefined),
    }));
    await survey.follow(log, Number.NEGATIVE_INFINITY);
    await log.trim(horizon.commit);
    const garbage = survey.garbage(keys, fenceMs);
    await this.chunks.delete(garbage);
    return garbage.length;
  }
}
