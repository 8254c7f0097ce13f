// The parts of the `Database` interface that features implement. They stand here, so that it needs no feature to compile.

import type { ResultColumn, Value } from '../formats/results/result.ts';
import type { Answering, QueryOptions } from '../query/options.ts';
import type { Outcome } from '../query/outcome.ts';
import type { DatasetName } from '../schema/names.ts';
import type { Query } from '../sql/statement.ts';
import type { Operation } from '../storage/operation.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';

export interface Published {
  /** What an Iceberg reader opens. */
  metadataLocation: string;
  /** The commit that it shows. */
  commit: number;
  rows: number;
  /** Its name in Glue, with the setting `glueDatabase`. */
  glueTable?: string;
}

/** All the rows that one window has. They replace any that it had before. */
export interface WindowResult {
  /** ISO 8601. */
  start: string;
  end: string;
  rows: Value[][];
}

export interface WindowResults {
  /** Of the target. Pass it as `after` to go on from here. */
  commit: number;
  columns: ResultColumn[];
  windows: WindowResult[];
}

export interface FeatureCalls {
  /** Takes over every SELECT and EXPLAIN, for syntax such as WITH ERROR. */
  select(op: Operation, query: Query, options: QueryOptions, how: Answering): Promise<Outcome>;
  publish(log: DatasetLog): Promise<Published>;
  windowResults(op: Operation, query: DatasetName, after: number | undefined): Promise<WindowResults>;
}
