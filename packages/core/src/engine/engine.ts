import { z } from 'zod';
import { invalid, messageOf, notFound } from '../common/errors.ts';
import { Observer, type Observers } from '../common/observer.ts';
import { type Runtime, systemRuntime } from '../common/runtime.ts';
import { type Settings, settingsSchema } from '../common/settings.ts';
import { validated } from '../common/validate.ts';
import { type Context, type Host, type Job, withJob } from '../context.ts';
import { windowResults } from '../features/continuous/results.ts';
import {
  type ResultsOptions,
  type SubscribeOptions,
  type Subscription,
  subscribe,
  type WindowResults,
} from '../features/continuous/subscription.ts';
import type { Published } from '../features/iceberg/publish.ts';
import { expandInputs, withNotes } from '../formats/folders/expand.ts';
import { localize } from '../formats/localize.ts';
import { captureRows, openInput, type Rows } from '../formats/open.ts';
import type { Input } from '../formats/registry.ts';
import { readResult } from '../formats/results/read.ts';
import type { Result, ResultStream } from '../formats/results/result.ts';
import type { LocalInput } from '../formats/source/input.ts';
import { withWriteOptions } from '../formats/source/read-options.ts';
import { Scheduler } from '../maintenance/scheduler.ts';
import { formatDatasetName, type NameDefaults, nameToDrop, parseDatasetName, sameName } from '../schema/names.ts';
import { type DatasetSpec, specSchema } from '../schema/spec.ts';
import type { ColumnStore } from '../storage/column-store.ts';
import { type Consumed, consume } from '../streams/consume.ts';
import { type DeadLetter, listDeadLetters, type Settled, settleDeadLetters } from '../streams/dead-letters.ts';
import type { Message } from '../streams/message.ts';
import type { OpenDataset } from '../table/catalog/catalog.ts';
import { explainMissing } from '../table/catalog/missing-objects.ts';
import { type Analysis, analyze } from '../table/inspect/analyze.ts';
import { type Check, check } from '../table/inspect/check.ts';
import { type DatasetInfo, datasetInfo } from '../table/inspect/dataset-info.ts';
import { type Commit, history } from '../table/inspect/history.ts';
import { type Ingested, ingest, MemtableFull, type OpenTables } from '../write/ingest.ts';
import { type ImportOptions, type WriteOptions, type WriteResult, writeOptionsSchema } from '../write/options.ts';
import { createDataset, truncate } from '../write/schema.ts';
import {
  abortUpload,
  type CommitOptions,
  commitUpload,
  createUpload,
  type PartOptions,
  uploadPart,
} from '../write/uploads.ts';
import type { Database, SqlOptions } from './database.ts';
import { runScript } from './script.ts';
import { startContext, stopContext } from './start.ts';

export interface EngineOptions extends Partial<Settings>, Observers {
  /** Hears of failures in background maintenance, which is tried again later. Default: a process warning. */
  onError?(error: unknown): void;
}

const idsSchema = z.array(z.string()).optional();

const warn = (error: unknown): void => process.emitWarning(`maintenance failed: ${messageOf(error)}`, 'FiloWarning');

/** The database, embedded, over any store. */
export class Engine implements Database {
  private readonly context: Context;
  private readonly scheduler: Scheduler;
  private readonly onError: (error: unknown) => void;
  private readonly calls = new Set<Promise<unknown>>();
  private readonly streams = new Set<{ stream?: ResultStream }>();
  private readonly closed = new AbortController();
  private closing: Promise<void> | undefined;

  private constructor(context: Context, onError: (error: unknown) => void) {
    this.context = context;
    this.onError = onError;
    this.scheduler = new Scheduler(context, onError);
  }

  static async start(
    store: ColumnStore,
    { onError = warn, logger, onMetric, ...given }: EngineOptions = {},
    runtime: Runtime = systemRuntime,
    host: Host = {},
  ): Promise<Engine> {
    const settings = validated(settingsSchema, given, 'settings');
    return new Engine(await startContext(store, settings, runtime, host, new Observer({ logger, onMetric })), onError);
  }

  get observer(): Observer {
    return this.context.observer;
  }

  /** Creates what the store needs. */
  init(): Promise<void> {
    return this.call(async () => this.context.store.init?.());
  }

  /** Does whatever maintenance is due, in every dataset. */
  maintain(): Promise<void> {
    return this.call(() => this.scheduler.sweep());
  }

  createDataset(
    name: string,
    spec: DatasetSpec,
    options: NameDefaults & { ifNotExists?: boolean } = {},
  ): Promise<DatasetInfo> {
    return this.call(async () => {
      const checked = validated(specSchema, spec, 'definition');
      const log = await createDataset(
        this.context,
        parseDatasetName(name, options),
        checked,
        options.ifNotExists ?? false,
      );
      return datasetInfo({ log, head: await log.current() });
    });
  }

  listDatasets({ database }: { database?: string } = {}): Promise<DatasetInfo[]> {
    return this.call(async () =>
      (await this.context.catalog.list())
        .map(datasetInfo)
        .filter((info) => !database || sameName(info.database, database)),
    );
  }

  describe(name: string, options?: NameDefaults): Promise<DatasetInfo> {
    return this.call(async () => datasetInfo(await this.existing(name, options)));
  }

  dropDataset(name: string, options?: NameDefaults): Promise<void> {
    return this.call(async () => {
      const dataset = nameToDrop(name, options);
      if (!(await this.context.catalog.drop(dataset))) throw this.context.catalog.missing(dataset);
    });
  }

  write(name: string, rows: Rows, options: WriteOptions = {}): Promise<WriteResult> {
    return this.ingest(name, options, async (job) => {
      const open = captureRows(job, rows, options);
      return async (into, reject) => [await open(into, reject)];
    });
  }

  async importFiles(
    name: string,
    files: readonly (string | Input)[],
    options: ImportOptions = {},
  ): Promise<WriteResult> {
    const leftOut: string[] = [];
    const result = await this.ingest(name, options, async (job) => {
      const { inputs, notes } = await expandInputs(files);
      leftOut.push(...notes);
      options.onProgress?.({ stage: 'reading' });
      const local: LocalInput[] = [];
      for (const input of inputs) local.push(...(await localize(job.op, withWriteOptions(input, options))));
      return async (into, reject) => {
        const tables = [];
        for (const input of local) tables.push(await openInput(job, input, into, reject));
        return tables;
      };
    });
    return withNotes(result, leftOut);
  }

  createUpload(name: string, options: WriteOptions = {}): Promise<string> {
    return this.job((job) =>
      createUpload(job, parseDatasetName(name, options), validated(writeOptionsSchema, options, 'options')),
    );
  }

  uploadPart(name: string, id: string, part: number, input: Input, options?: PartOptions): Promise<void> {
    return this.job((job) => uploadPart(job, parseDatasetName(name, options), id, part, input, options));
  }

  commitUpload(name: string, id: string, options?: CommitOptions): Promise<WriteResult> {
    return this.call(async () => {
      const { log, flush, ...result } = await withJob(this.context, (job) =>
        commitUpload(job, parseDatasetName(name, options), id, validated(idsSchema, options?.include, 'include')),
      );
      return log ? this.afterWrite({ ...result, log }, { flush }) : result;
    });
  }

  abortUpload(name: string, id: string, options?: NameDefaults): Promise<void> {
    return this.job((job) => abortUpload(job, parseDatasetName(name, options), id));
  }

  sql(sql: string, options: SqlOptions = {}): Promise<Result> {
    return this.call(async () =>
      readResult(await runScript(this.context, this.scheduler, sql, options, false, () => undefined)),
    );
  }

  stream(sql: string, options: SqlOptions = {}): Promise<ResultStream> {
    return this.call(async () => {
      const open: { stream?: ResultStream } = {};
      open.stream = await runScript(this.context, this.scheduler, sql, options, true, () => this.streams.delete(open));
      this.streams.add(open);
      return open.stream;
    });
  }

  flush(name: string, options?: NameDefaults): Promise<void> {
    return this.maintainOne('flush', name, options);
  }

  compact(name: string, options?: NameDefaults): Promise<void> {
    return this.maintainOne('compact', name, options);
  }

  vacuum(name: string, options?: NameDefaults): Promise<void> {
    return this.maintainOne('vacuum', name, options);
  }

  publish(name: string, options?: NameDefaults): Promise<Published> {
    return this.call(async () => this.scheduler.publish((await this.existing(name, options)).log));
  }

  truncate(name: string, options?: NameDefaults): Promise<void> {
    return this.call(async () => void (await truncate(this.context, parseDatasetName(name, options))));
  }

  analyze(name: string, options?: NameDefaults): Promise<Analysis> {
    return this.job(async (job) => analyze(job, await this.existing(name, options)));
  }

  check(text: string, options?: NameDefaults): Promise<Check> {
    return this.job(async (job) =>
      check(
        job,
        (await job.catalog.locate(parseDatasetName(text, options))) ?? (await this.existing(text, options)).log,
      ),
    );
  }

  history(name: string, options: NameDefaults & { limit?: number } = {}): Promise<Commit[]> {
    return this.call(async () =>
      history(await this.existing(name, options), validated(z.int().min(1), options.limit ?? 1000, 'limit')),
    );
  }

  subscribe(query: string, options: SubscribeOptions = {}): Promise<Subscription> {
    return subscribe((step) => this.windowResults(query, step), options, this.closed.signal);
  }

  windowResults(query: string, { database, after }: ResultsOptions = {}): Promise<WindowResults> {
    return this.job((job) =>
      windowResults(job, parseDatasetName(query, { database }), validated(z.int().min(0).optional(), after, 'after')),
    );
  }

  /** Stores one shard's messages exactly once. */
  consume(shard: string, messages: readonly Message[]): Promise<Consumed> {
    return this.job((job) => consume(job, shard, messages, this.wrote));
  }

  deadLetters({ limit = 100 }: { limit?: number } = {}): Promise<DeadLetter[]> {
    return this.job((job) => listDeadLetters(job, validated(z.int().min(1), limit, 'limit')));
  }

  replayDeadLetters(ids?: readonly string[]): Promise<Settled> {
    return this.job((job) => settleDeadLetters(job, validated(idsSchema, ids, 'ids'), this.wrote));
  }

  discardDeadLetters(ids?: readonly string[]): Promise<Settled> {
    return this.job((job) => settleDeadLetters(job, validated(idsSchema, ids, 'ids')));
  }

  close(): Promise<void> {
    this.closing ??= (async () => {
      this.closed.abort();
      await Promise.allSettled(this.calls);
      for (const { stream } of this.streams) stream?.close();
      await this.scheduler.stop();
      await stopContext(this.context);
    })();
    return this.closing;
  }

  private readonly wrote = ({ log, batches = [] }: Ingested): Promise<void> => this.scheduler.changed(log, batches);

  private async call<T>(work: () => Promise<T>): Promise<T> {
    if (this.closing) throw invalid('the database is closed');
    const result = work();
    this.calls.add(result);
    try {
      return await result;
    } catch (error) {
      if (error instanceof MemtableFull) await this.scheduler.changed(error.log);
      throw this.context.duckdb.explain(await explainMissing(this.context, error));
    } finally {
      this.calls.delete(result);
    }
  }

  /** Runs a host's own work, such as a worker's task, as one call. */
  job<T>(work: (job: Job) => Promise<T>): Promise<T> {
    return this.call(() => withJob(this.context, work));
  }

  private async existing(text: string, options: NameDefaults | undefined): Promise<OpenDataset> {
    const name = parseDatasetName(text, options);
    const found = await this.context.catalog.find(name);
    if (found) return found;
    const versions = (await this.context.catalog.versions(name)).map(({ log }) => log.dataset.version);
    if (versions.length === 0) throw this.context.catalog.missing(name);
    throw notFound(
      `${formatDatasetName({ ...name, version: 0 })} has no version ${name.version}; it has ${versions.join(', ')}`,
    );
  }

  private maintainOne(
    task: 'flush' | 'compact' | 'vacuum',
    name: string,
    options: NameDefaults | undefined,
  ): Promise<void> {
    return this.call(
      async () =>
        void (await this.scheduler[task]((await this.context.catalog.open(parseDatasetName(name, options))).log)),
    );
  }

  private ingest(
    name: string,
    { onProgress, ...given }: ImportOptions,
    prepare: (job: Job) => Promise<OpenTables>,
  ): Promise<WriteResult> {
    return this.call(async () => {
      const options = { ...validated(writeOptionsSchema, given, 'options'), onProgress };
      const dataset = parseDatasetName(name, options);
      return this.afterWrite(
        await withJob(this.context, async (job) => ingest(job, dataset, await prepare(job), options)),
        options,
      );
    });
  }

  private async afterWrite(
    { log, batches = [], ...result }: Ingested,
    { flush, onProgress }: ImportOptions,
  ): Promise<WriteResult> {
    if (flush) {
      onProgress?.({ stage: 'flushing', rows: result.rows });
      // The rows are committed, so an error here would only invite the caller to write them again.
      await this.scheduler.flush(log).catch(this.onError);
    }
    await this.scheduler.changed(log, batches);
    return result;
  }
}
