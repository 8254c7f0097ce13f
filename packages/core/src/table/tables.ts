import type { Environment } from '../common/environment.ts';
import type { DuckDB } from '../duckdb/duckdb.ts';
import type { Workspace } from '../duckdb/workspace.ts';
import type { ChunkStore } from '../storage/column-store.ts';
import { DiskCache } from '../storage/disk-cache.ts';
import { Operation } from '../storage/operation.ts';
import type { WorkFolder } from '../storage/work-folder.ts';
import { DeletionVectors } from './files/deletion-vectors.ts';
import { FileReader } from './files/reader.ts';
import { FileWriter } from './files/writer.ts';
import { KeyMatcher } from './memtable/key-matches.ts';
import { MemtableRuns } from './memtable/runs.ts';
import { Rewrites } from './rewrites.ts';

/** The rows of datasets, as files and deletion vectors. Every layer above reads and stores them through this. */
export class Tables {
  readonly cache: DiskCache;
  readonly vectors: DeletionVectors;
  readonly reader: FileReader;
  readonly writer: FileWriter;
  readonly keys: KeyMatcher;
  readonly memtable: MemtableRuns;
  readonly rewrites: Rewrites;

  constructor(
    env: Environment,
    readonly chunks: ChunkStore,
    readonly duckdb: DuckDB,
    private readonly folder: WorkFolder,
  ) {
    this.cache = new DiskCache(folder, env.settings.cacheBytes);
    this.vectors = new DeletionVectors(chunks, env.runtime);
    this.reader = new FileReader(chunks, this.cache, this.vectors, env.observer);
    this.writer = new FileWriter(env, chunks, duckdb, this.reader);
    this.keys = new KeyMatcher(duckdb, this.reader, this.vectors);
    this.memtable = new MemtableRuns(this.cache, this.reader, this.writer);
    this.rewrites = new Rewrites(env.runtime, duckdb, this.vectors, this.writer, this.keys);
  }

  /** The caller must end it, or use its `run`. */
  operation(signal?: AbortSignal): Operation {
    return new Operation(this.folder, signal);
  }

  workspace(op: Operation): Workspace {
    return { duckdb: this.duckdb, op };
  }
}
