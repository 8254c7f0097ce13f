// Runs the tasks that follow each write, such as continuous queries. Each dataset has a lane for them, apart from other
// maintenance, so that no long merge holds up a result.

import pLimit, { type LimitFunction } from 'p-limit';
import { hasCode } from '../common/errors.ts';
import { backgroundTimer } from '../common/runtime.ts';
import type { Settings } from '../common/settings.ts';
import { detached } from '../common/spans.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import type { LaneStage, TaskReport, Tasks } from './task.ts';

const RETRY_MS = 10_000;

interface Lane {
  readonly turns: LimitFunction;
  /** The earliest time for the next run that nobody asked for. */
  restUntilMs: number;
  lastWriteMs: number;
  next?: { readonly timer: NodeJS.Timeout; readonly isRetry: boolean };
}

/** How often a lane runs while writes keep coming. */
export interface Pace {
  readonly stage: LaneStage;
  /** The least time from the start of one run to that of the next. */
  everyMs(lastRunMs: number): number;
  /** A run waits until no write has come for `quietMs`, but no longer than `patienceMs`. */
  readonly quietMs: number;
  readonly patienceMs: number;
}

/** A long window is computed whole at each run, so runs that took all the time would starve the writes. */
export const atOnce = ({ continuousMs }: Settings): Pace => ({
  stage: 'write',
  everyMs: (lastRunMs) => Math.max(continuousMs, 1.5 * lastRunMs),
  quietMs: 0,
  patienceMs: 0,
});

/** Many batches are matched in little more time than one, and nobody waits for the result. */
export const WHEN_QUIET: Pace = {
  stage: 'match',
  everyMs: (lastRunMs) => 5 * lastRunMs,
  quietMs: 1000,
  patienceMs: 5000,
};

export class WriteLanes {
  private readonly lanes = new Map<DatasetLog, Lane>();
  private stopped = false;

  constructor(
    private readonly pace: Pace,
    private readonly tasks: Tasks,
    private readonly wrote: (target: DatasetLog) => Promise<void>,
    private readonly onError: (error: unknown) => void,
  ) {}

  now(log: DatasetLog): Promise<TaskReport> {
    const lane = this.laneOf(log);
    return lane.turns(async () => {
      clearTimeout(lane.next?.timer);
      lane.next = undefined;
      const startedMs = performance.now();
      const report = await this.tasks.run(log, [this.pace.stage]);
      lane.restUntilMs = startedMs + this.pace.everyMs(performance.now() - startedMs);
      for (const target of report.targets) await this.wrote(target);
      return report;
    });
  }

  soon(log: DatasetLog, isRetry = false): void {
    const [lane, askedMs] = [this.laneOf(log), performance.now()];
    lane.lastWriteMs = askedMs;
    if (this.stopped || (lane.next && (isRetry || !lane.next.isRetry))) return;
    clearTimeout(lane.next?.timer);
    const fire = (): void => {
      const quietAtMs = Math.min(lane.lastWriteMs + this.pace.quietMs, askedMs + this.pace.patienceMs);
      const restMs = lane.turns.activeCount > 0 ? 20 : Math.max(lane.restUntilMs, quietAtMs) - performance.now();
      if (restMs > 0) lane.next = { timer: backgroundTimer(fire, restMs), isRetry };
      else void this.runUnasked(log);
    };
    lane.next = { timer: backgroundTimer(fire, isRetry ? RETRY_MS : 0), isRetry };
  }

  /** Makes the runs that writes have called for, so that a short-lived process leaves none undone. */
  async stop(): Promise<void> {
    this.stopped = true;
    for (const [log, { next, turns }] of this.lanes) {
      clearTimeout(next?.timer);
      await (next && !next.isRetry ? this.runUnasked(log) : turns(() => undefined));
    }
  }

  private async runUnasked(log: DatasetLog): Promise<void> {
    try {
      const { failures } = await detached(() => this.now(log));
      for (const { error, isNew } of failures) if (isNew) this.onError(error);
      if (failures.length > 0) this.soon(log, true);
    } catch (error) {
      if (hasCode(error, 'not_found')) return void this.lanes.delete(log);
      this.onError(error);
      this.soon(log, true);
    }
  }

  private laneOf(log: DatasetLog): Lane {
    const lane = this.lanes.get(log) ?? { turns: pLimit(1), restUntilMs: 0, lastWriteMs: 0 };
    this.lanes.set(log, lane);
    return lane;
  }
}
