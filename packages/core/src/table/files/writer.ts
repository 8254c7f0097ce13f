import { readFileSync } from 'node:fs';
import type { Environment } from '../../common/environment.ts';
import type { DuckDB } from '../../duckdb/duckdb.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import type { Definition } from '../../schema/definition.ts';
import type { UnsortedRows } from '../../schema/unsorted-rows.ts';
import type { ChunkStore } from '../../storage/column-store.ts';
import { datedId, keysOf } from '../../storage/objects.ts';
import type { Operation } from '../../storage/operation.ts';
import type { DataFile } from './data-file.ts';
import { partitionBatches } from './partition-batches.ts';
import type { FileReader } from './reader.ts';
import { withoutScatteredRepeats } from './repeats.ts';
import { type FileSizes, type LocalFile, sortIntoFiles } from './sort.ts';

/** The log under whose prefix a file is stored, unless it is no object. */
export const logOf = ({ blob }: DataFile): string | undefined =>
  'key' in blob ? /^(.*)\/data\//.exec(blob.key)?.[1] : undefined;

/** Turns rows into stored data files. No reader sees one until a commit names it. */
export class FileWriter {
  constructor(
    private readonly env: Environment,
    private readonly chunks: ChunkStore,
    private readonly duckdb: DuckDB,
    private readonly reader: FileReader,
    private readonly addIndex: (space: Workspace, definition: Definition, file: LocalFile) => Promise<LocalFile>,
  ) {}

  async *sort(
    op: Operation,
    definition: Definition,
    source: UnsortedRows,
    given?: FileSizes,
  ): AsyncIterable<LocalFile> {
    const [space, sizes] = [{ duckdb: this.duckdb, op }, given ?? this.env.settings];
    const rows = await withoutScatteredRepeats(space, definition, source, sizes.fileRows);
    for await (const batch of partitionBatches(space, sizes.fileRows, definition, rows))
      yield* sortIntoFiles(space, sizes, definition, batch);
  }

  /** The file with its key index, if it should have one. */
  indexed(op: Operation, definition: Definition, file: LocalFile): Promise<LocalFile> {
    return this.addIndex({ duckdb: this.duckdb, op }, definition, file);
  }

  /** Stores a local file under a log's prefix. One of up to `inlineBytes` rides in the entry instead. */
  async store(op: Operation, log: string, local: LocalFile, run: string, inlineBytes = 0): Promise<DataFile> {
    const { path, content } = local;
    const id = datedId(this.env.runtime);
    const blob =
      content.bytes <= inlineBytes ? { inline: readFileSync(path, 'base64') } : { key: `${log}/data/${id}.parquet` };
    if (blob.key) await this.chunks.put(blob.key, { path });
    const file = { id, run, blob, ...content };
    await this.reader.keep(op, file, path);
    return file;
  }

  /** Sorts rows and stores them as one run of files. */
  async storeSorted(op: Operation, log: string, definition: Definition, source: UnsortedRows): Promise<DataFile[]> {
    const run = this.env.runtime.newId();
    const files: DataFile[] = [];
    for await (const local of this.sort(op, definition, source))
      files.push(await this.store(op, log, await this.indexed(op, definition, local), run));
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
