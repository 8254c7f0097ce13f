import { sum } from '../../common/collections.ts';
import { specOf } from '../../schema/define.ts';
import type { DatasetSpec } from '../../schema/spec.ts';
import { liveRows } from '../files/data-file.ts';
import type { OpenDataset } from '../log/dataset-log.ts';

/** One version of a dataset: its definition and size. */
export interface DatasetInfo extends DatasetSpec {
  database: string;
  name: string;
  version: number;
  commit: number;
  flushedRows: number;
  /** Some of these may replace flushed rows, or one another. */
  memtableRows: number;
  bytes: number;
  /** Of the Iceberg table that was last published. */
  metadataLocation?: string;
}

export function datasetInfo({ log, head: { commit, state } }: OpenDataset): DatasetInfo {
  return {
    database: log.dataset.database,
    name: state.definition.name,
    version: log.dataset.version,
    ...specOf(state.definition),
    commit,
    ...(state.published && { metadataLocation: state.published.metadataLocation }),
    flushedRows: sum(state.files, liveRows),
    memtableRows: sum(state.memtable, liveRows),
    bytes: sum([...state.files, ...state.memtable], (file) => file.bytes),
  };
}
