// The part of `index.ts` that a web page can load. Nothing here may import Node or DuckDB, but for types.

export { messageOf, type Position } from './common/errors.ts';
export { csvHeader, csvLine, defused, mayHoldFormulas } from './formats/results/csv.ts';
export type { QueryStats, ResultColumn, Value } from './formats/results/result.ts';
export { valueText } from './formats/results/value-text.ts';
export { DEFAULT_DATABASE, formatDatasetName, sameName, versionedName } from './schema/names.ts';
export { splitStatements } from './sql/text.ts';
export type { Analysis, Histogram } from './table/inspect/analysis.ts';
export type { DatasetInfo } from './table/inspect/dataset-info.ts';
export type { Commit } from './table/inspect/history.ts';
export type { WriteResult } from './write/options.ts';
