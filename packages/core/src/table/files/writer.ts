import { readFileSync, rmSync } from 'node:fs';
import type { Environment } from '../../common/environment.ts';
import { limits, MB } from '../../common/limits.ts';
import type { DuckDB } from '../../duckdb/duckdb.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import type { Definition } from '../../schema/definition.ts';
import type { UnsortedRows } from '../../schema/unsorted-rows.ts';
import type { ChunkStore } from '../../storage/column-store.ts';
import { datedId, keysOf } from '../../storage/objects.ts';
import type { Operation } from '../../storage/operation.ts';
import type { DataFile } from './data-file.ts';
import type { FileFetcher } from './fetcher.ts';
import { partitionBatches } from './partition-batches.ts';
import { withoutScatteredRepeats } from './repeats.ts';
import { type LocalFile, sortIntoFiles } from './sort.ts';

/** The log under whose prefix a file is stored, unless it is no object. */
export const logOf = ({ blob }: DataFile): string | undefined =>
  'key' in blob ? /^(.*)\/data\//.exec(blob.key)?.[1] : undefined;

/** Rows become a flushed file, a batch of the memtable, or one local file for this process alone. */
type Purpose = 'file' | 'batch' | 'cache';

interface Indexer {
  alwaysIndexes(definition: Definition): boolean;
  withKeyIndex(space: Workspace, definition: Definition, file: LocalFile): Promise<LocalFile>;
}

/** Turns rows into stored data files. No reader sees one until a commit names it. */
export class FileWriter {
  constructor(
    private readonly env: Environment,
    private readonly chunks: ChunkStore,
    private readonly duckdb: DuckDB,
    private readonly fetcher: FileFetcher,
    private readonly indexer: Indexer,
  ) {}

  async *sort(op: Operation, definition: Definition, source: UnsortedRows, purpose: Purpose): AsyncIterable<LocalFile> {
    const space = { duckdb: this.duckdb, op };
    const { fileRows, fileBytes } =
      purpose === 'cache' ? { fileRows: Infinity, fileBytes: Infinity } : this.env.settings;
    // A small batch is likely to be merged by its flush, which indexes the result.
    const indexedRows = { cache: Infinity, batch: limits.adoptRows, file: limits.indexedRows }[purpose];
    const isShortLived = (rows: number): boolean =>
      purpose === 'cache' || (rows >= indexedRows && this.indexer.alwaysIndexes(definition));
    const rows = await withoutScatteredRepeats(space, definition, source, fileRows);
    for await (const batch of partitionBatches(space, fileRows, definition, rows))
      for await (const file of sortIntoFiles(space, { fileRows, fileBytes, isShortLived }, definition, batch)) {
        const indexed =
          file.content.rows >= indexedRows ? await this.indexer.withKeyIndex(space, definition, file) : file;
        if (indexed.path !== file.path) rmSync(file.path);
        yield indexed;
      }
  }

  /** Stores a local file under a log's prefix. One of up to `inlineBytes` rides in the entry instead. */
  async store(op: Operation, log: string, local: LocalFile, run: string, inlineBytes = 0): Promise<DataFile> {
    const { path, content } = local;
    const id = datedId(this.env.runtime);
    const blob =
      content.bytes <= inlineBytes ? { inline: readFileSync(path, 'base64') } : { key: `${log}/data/${id}.parquet` };
    if (blob.key) await this.chunks.put(blob.key, content.bytes <= MB ? readFileSync(path) : { path });
    const file = { id, run, blob, ...content };
    await this.fetcher.keep(op, file, path);
    return file;
  }

  /** Sorts rows and stores them as one run of files. */
  async storeSorted(op: Operation, log: string, definition: Definition, source: UnsortedRows): Promise<DataFile[]> {
    const run = this.env.runtime.newId();
    const files: DataFile[] = [];
    for await (const local of this.sort(op, definition, source, 'file'))
      files.push(await this.store(op, log, local, run));
    return files;
  }

  /** Removes objects that no commit names. If this fails, vacuum does it later. */
  async discard(keys: readonly string[]): Promise<void> {
    if (keys.length > 0) await this.chunks.delete(keys).catch(() => undefined);
  }

  discardFiles(files: readonly DataFile[]): Promise<void> {
    return this.discard(files.flatMap(({ blob }) => keysOf(blob)));
  }
}
