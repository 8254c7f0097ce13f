// Maintenance runs in steps that each commit, so that it can stop at any time and go on in another process.

import type { FiloError } from '../common/errors.ts';
import type { DatasetLog, DefinedState } from '../table/log/dataset-log.ts';

/**
 * When a task runs. `write` and `match` follow writes, each in a lane of its own, so that no long merge holds them up.
 * The others follow a flush, in this order.
 */
export const STAGES = ['expire', 'compact', 'refresh', 'vacuum'] as const;

export type LaneStage = 'write' | 'match';

export type Stage = LaneStage | (typeof STAGES)[number];

/** Is asked after each step. The task then returns, and stays due. */
export type MustStop = () => boolean;

export const toTheEnd: MustStop = () => false;

/** A failure that held up no other work. It `isNew` unless the log already told of the same one. */
export type TaskFailure = { readonly error: FiloError; readonly isNew: boolean };

export interface TaskReport {
  /** Other datasets that the task wrote to. */
  readonly targets: DatasetLog[];
  readonly failures: TaskFailure[];
}

export interface MaintenanceTask {
  readonly stage: Stage;
  isDue(state: DefinedState): boolean;
  /** A task of the stage `write` adds to the report. */
  run(log: DatasetLog, mustStop: MustStop, report: TaskReport): Promise<unknown>;
}

/** All the tasks of an engine: its own, and those of its features. */
export class Tasks {
  private readonly tasks: MaintenanceTask[] = [];

  add(...tasks: readonly MaintenanceTask[]): void {
    this.tasks.push(...tasks);
  }

  /** By the state that this process last saw. */
  areDue(log: DatasetLog, stages: readonly Stage[] = STAGES): boolean {
    return this.tasks.some((task) => stages.includes(task.stage) && isDue(task, log));
  }

  async run(log: DatasetLog, stages: readonly Stage[] = STAGES, mustStop = toTheEnd): Promise<TaskReport> {
    const report: TaskReport = { targets: [], failures: [] };
    for (const stage of stages)
      for (const task of this.tasks)
        if (task.stage === stage && isDue(task, log)) await task.run(log, mustStop, report);
    return report;
  }
}

const isDue = (task: MaintenanceTask, { cachedCurrent: head }: DatasetLog): boolean =>
  head !== undefined && task.isDue(head.state);
