// The public interface. Whatever is exported here must keep working in every later release.

export { type ErrorCode, FiloError, type Position } from '../../core/src/common/errors.ts';
export type { Measurement } from '../../core/src/common/metrics.ts';
export type { Logger } from '../../core/src/common/observer.ts';
export type { Database, Split, SqlOptions } from '../../core/src/engine/database.ts';
export type {
  ResultsOptions,
  SubscribeOptions,
  Subscription,
  WindowResult,
  WindowResults,
} from '../../core/src/features/continuous/subscription.ts';
export type { Published } from '../../core/src/features/iceberg/publish.ts';
export type { Input, InputFormat, Reject } from '../../core/src/formats/input.ts';
export type { Rows } from '../../core/src/formats/open.ts';
export type { ReadOptions } from '../../core/src/formats/read-options.ts';
export type {
  QueryStats,
  Result,
  ResultBatch,
  ResultColumn,
  ResultStream,
  Value,
} from '../../core/src/formats/results/result.ts';
export type { NameDefaults } from '../../core/src/schema/names.ts';
export type { ColumnSpec, DatasetOptions, DatasetSpec } from '../../core/src/schema/spec.ts';
export type { Parameter } from '../../core/src/sql/parameters.ts';
export type {
  ByteRange,
  ChunkStore,
  ColumnStore,
  LogRecord,
  LogStore,
  ObjectBody,
} from '../../core/src/storage/column-store.ts';
export { folderStore } from '../../core/src/storage/folder.ts';
export { memoryStore } from '../../core/src/storage/memory.ts';
export type { DeadLetter, Settled } from '../../core/src/streams/dead-letters.ts';
export type { Producer } from '../../core/src/streams/producer.ts';
export type { Analysis, Histogram } from '../../core/src/table/inspect/analyze.ts';
export type { Check } from '../../core/src/table/inspect/check.ts';
export type { DatasetInfo } from '../../core/src/table/inspect/dataset-info.ts';
export type { Commit } from '../../core/src/table/inspect/history.ts';
export type { ImportOptions, Progress, SaveMode, WriteOptions, WriteResult } from '../../core/src/write/options.ts';
export type { CommitOptions, PartOptions } from '../../core/src/write/uploads.ts';
export { type OpenOptions, open } from './open.ts';
export { openProducer } from './producer.ts';
