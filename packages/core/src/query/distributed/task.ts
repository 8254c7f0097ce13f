import type { DatasetName } from '../../schema/names.ts';
import type { SplitRanges } from '../plan.ts';

/** One query over part of one dataset, at the commit that the coordinator pinned. It travels as JSON. */
export interface Task {
  readonly dataset: DatasetName;
  readonly commit: number;
  readonly entryId: string;
  readonly sql: string;
  /** As `parameterToJson` writes them. */
  readonly params: string;
  /** The task's split. This is a message between processes, so the field keeps its name. */
  readonly share: SplitRanges;
}

export interface WorkerPool {
  /** Has a task run, and puts the Parquet file that it gives at `path`. Throws `unavailable` if a retry may help. */
  run(task: Task, path: string, signal: AbortSignal): Promise<{ bytesFetched: number }>;
}
