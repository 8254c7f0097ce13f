// The other end of an alarm: what a function does when it is woken, and its sweep for the wake-ups that were lost.
import type { Environment } from '../common/environment.ts';
import { parseDatasetName } from '../schema/names.ts';
import type { Catalog } from '../table/catalog/catalog.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import { recordMemtable } from '../table/memtable/gauges.ts';
import { flushDueInMs } from './flush.ts';
import type { Maintenance } from './maintenance.ts';
import { type MustStop, STAGES } from './task.ts';
import { type Alarm, forMemtable, type WakeUp } from './wake-ups.ts';

export class WakeUps {
  constructor(
    private readonly env: Environment,
    private readonly catalog: Catalog,
    private readonly work: Maintenance,
    private readonly alarm?: Alarm,
  ) {}

  /** Does what is due for one dataset until `mustStop`, and asks to be woken for the rest. */
  async answer({ dataset, oldest, queries, matches }: WakeUp, mustStop: MustStop): Promise<void> {
    const { flusher, tasks } = this.work;
    const found = await this.catalog.find(parseDatasetName(dataset));
    if (!found) return;
    const { log } = found;
    if (matches) return void (await tasks.run(log, ['match']));
    if (queries) return this.followWrites(log, mustStop);
    const flushed = await flusher.flushIfDue(log, mustStop);
    const next = forMemtable(this.env, log);
    // Only the flush that won passes the memtable on, or wake-ups would multiply.
    if (next && (flushed || next.oldest === oldest)) await this.alarm?.(next);
    if (!flushed && oldest !== undefined) return;
    if (!flushed || !mustStop()) await tasks.run(log, STAGES, mustStop);
    if (mustStop() && tasks.areDue(log, ['compact', 'refresh'])) await this.alarm?.({ dataset, afterMs: 0 });
  }

  /** Wakes every dataset that has work due. Returns the age of the oldest unflushed batch. */
  async sweep(): Promise<number> {
    const [{ tasks }, nowMs] = [this.work, this.env.runtime.nowMs()];
    let oldestMs = nowMs;
    const damage: unknown[] = [];
    for (const { log, head } of await this.catalog.list((error) => damage.push(error))) {
      recordMemtable(this.env, log);
      oldestMs = Math.min(oldestMs, head.state.memtable[0]?.committedMs ?? nowMs);
      const isDue = flushDueInMs(head.state, this.env.settings, nowMs) === 0 || tasks.areDue(log);
      if (tasks.areDue(log, ['write'])) await this.alarm?.({ dataset: log.label, afterMs: 0, queries: true });
      if (isDue) await this.alarm?.({ dataset: log.label, afterMs: 0 });
    }
    await this.work.sweepLeftovers();
    if (damage.length > 0) throw damage[0];
    return nowMs - oldestMs;
  }

  /** A failure is in the dataset's log for all to see, and the next write or sweep tries again. */
  private async followWrites(log: DatasetLog, mustStop: MustStop): Promise<void> {
    const { tasks } = this.work;
    const { targets, failures } = await tasks.run(log, ['write'], mustStop);
    for (const { error, isNew } of failures)
      if (isNew) this.env.observer.log('error', error.message, { dataset: log.label });
    for (const target of targets) if (tasks.areDue(target)) await this.alarm?.({ dataset: target.label, afterMs: 0 });
    if (targets.length > 0 && mustStop()) await this.alarm?.({ dataset: log.label, afterMs: 0, queries: true });
  }
}
