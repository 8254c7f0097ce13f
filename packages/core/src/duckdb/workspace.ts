import type { Operation } from '../storage/operation.ts';
import type { DuckDB } from './duckdb.ts';

/** All that it takes to work on local files: DuckDB, and the operation that owns the files. */
export interface Workspace {
  readonly duckdb: DuckDB;
  readonly op: Operation;
}
