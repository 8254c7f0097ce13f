// The public interface. Whatever is exported here must keep working in every later release.
export type {
  ResultsOptions,
  SubscribeOptions,
  Subscription,
  WindowResult,
  WindowResults,
} from '../../core/src/continuous/subscription.ts';
export type { Database, Split, SqlOptions } from '../../core/src/database.ts';
export { type ErrorCode, FiloError, type Position } from '../../core/src/errors.ts';
export type { Published } from '../../core/src/iceberg/publish.ts';
export type { Input, InputFormat, Reject } from '../../core/src/input/input.ts';
export type { Rows } from '../../core/src/input/open.ts';
export type { ReadOptions } from '../../core/src/input/read-options.ts';
export type { Analysis, Histogram } from '../../core/src/inspect/analyze.ts';
export type { Check } from '../../core/src/inspect/check.ts';
export type { DatasetInfo } from '../../core/src/inspect/dataset-info.ts';
export type { Commit } from '../../core/src/inspect/history.ts';
export type { NameDefaults } from '../../core/src/model/names.ts';
export type { ColumnSpec, DatasetOptions, DatasetSpec } from '../../core/src/model/spec.ts';
export type { Measurement } from '../../core/src/observe/metrics.ts';
export type { Logger } from '../../core/src/observe/observer.ts';
export type {
  QueryStats,
  Result,
  ResultBatch,
  ResultColumn,
  ResultStream,
  Value,
} from '../../core/src/result/result.ts';
export type { DeadLetter, Settled } from '../../core/src/sources/dead-letters.ts';
export type { Producer } from '../../core/src/sources/producer.ts';
export type { Parameter } from '../../core/src/sql/parameters.ts';
export type {
  ByteRange,
  ChunkStore,
  ColumnStore,
  LogRecord,
  LogStore,
  ObjectBody,
} from '../../core/src/store/column-store.ts';
export { folderStore } from '../../core/src/store/folder.ts';
export { memoryStore } from '../../core/src/store/memory.ts';
export type { ImportOptions, Progress, SaveMode, WriteOptions, WriteResult } from '../../core/src/write/options.ts';
export type { CommitOptions, PartOptions } from '../../core/src/write/uploads.ts';
export { type OpenOptions, open } from './open.ts';
export { openProducer } from './producer.ts';
