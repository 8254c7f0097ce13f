import { conflict, FiloError, hasCode, invalid, notFound, unavailable } from '../common/errors.ts';
import { limits } from '../common/limits.ts';
import { traced } from '../common/spans.ts';
import type { Job } from '../context.ts';
import { inColumnOrder, withEpochUnit } from '../formats/open.ts';
import { leftOutFields } from '../formats/source/field-names.ts';
import {
  about,
  type Destination,
  hasGuesses,
  notesOf,
  type Reject,
  type SourceTable,
} from '../formats/source/input.ts';
import { Rejects } from '../formats/source/rejects.ts';
import { checkAvroFields } from '../schema/avro-schema.ts';
import { type DatasetName, formatDatasetName } from '../schema/names.ts';
import type { Offset } from '../schema/offset.ts';
import { requireLake } from '../storage/lake.ts';
import { keysOf } from '../storage/objects.ts';
import type { OpenDataset } from '../table/catalog/catalog.ts';
import { sum } from '../table/files/data-file.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import type { DatasetState } from '../table/log/dataset-state.ts';
import { refuseIfStream } from '../table/log/rules.ts';
import { recordMemtable } from '../table/memtable/gauges.ts';
import { storeBatches } from './batches.ts';
import { discard } from './discard.ts';
import {
  type DefiningOptions,
  destinationOf,
  type ImportOptions,
  type WriteOptions,
  type WriteResult,
} from './options.ts';
import { targetDefinition } from './target.ts';

/** Opens a write's inputs. It is called again if a guessed type was wrong, or the dataset is redefined before the commit. */
export type OpenTables = (into: Destination, reject?: (row: Reject) => void) => Promise<SourceTable[]>;

export interface Ingested extends WriteResult {
  readonly log: DatasetLog;
  /** The ids of the batches that it added. */
  readonly batches?: readonly string[];
}

export interface IngestOptions extends ImportOptions, DefiningOptions {
  /** Moves a shard's offset with the rows. The write is refused as a conflict unless that is still `from`. */
  readonly advance?: { readonly shard: string; readonly from: Offset | undefined; readonly to: Offset };
}

export class MemtableFull extends FiloError {
  readonly log: DatasetLog;

  constructor(log: DatasetLog, setting: string) {
    super(
      'busy',
      `the memtable of ${log.label} has reached the setting ${setting}; nothing was stored, so try again after its flush`,
    );
    this.log = log;
  }
}

function refuseIfFull({ settings }: Job, { log, head: { state } }: OpenDataset): void {
  if (state.memtable.length >= settings.memtableBatches) throw new MemtableFull(log, 'memtableBatches');
  if (sum(state.memtable, ({ rows }) => rows) >= settings.memtableRows) throw new MemtableFull(log, 'memtableRows');
}

/** The result of a write that has nothing left to do: a repeat, or one that its mode stops. */
function settled(
  state: DatasetState,
  commit: number,
  name: DatasetName,
  options: WriteOptions,
): WriteResult | undefined {
  const receipt = options.idempotencyKey && state.receipts.findLast(({ key }) => key === options.idempotencyKey);
  if (receipt) return { rows: receipt.rows, commit: receipt.commit };
  if (state.definition && options.mode === 'error') throw conflict(`dataset ${formatDatasetName(name)} already exists`);
  return state.definition && options.mode === 'ignore' ? { rows: 0, commit } : undefined;
}

async function tryIngest(
  job: Job,
  name: DatasetName,
  open: OpenTables,
  options: IngestOptions,
  mayGuess: boolean,
): Promise<Ingested | undefined> {
  const found = await job.catalog.find(name);
  const done = found && settled(found.head.state, found.head.commit, name, options);
  if (done) return { ...done, log: found.log };
  if (found && options.mode === 'overwrite') refuseIfStream(found.log.label, found.head.state.definition, 'overwrite');
  else if (found) refuseIfFull(job, found);
  const existing = found?.head.state.definition;
  const inherited = existing ? undefined : await job.catalog.inherited(name);
  if (!existing && !inherited && !options.create) {
    throw notFound(
      `dataset ${formatDatasetName(name)} does not exist; create it first, or write with the option create`,
    );
  }

  if (options.publish) requireLake(job);
  const rejects = options.skipBadRows ? new Rejects() : undefined;
  const { columns } = existing ?? inherited ?? {};
  const into = destinationOf(existing ?? inherited, options);
  const opened = (await open(into, rejects?.add)).map((table) =>
    inColumnOrder(withEpochUnit(table, options, into), options.columns ?? (options.resetSchema ? undefined : columns)),
  );
  // Whatever fails under guessed types is tried again under those of all the rows.
  const unlessGuessed = (error: unknown): undefined => {
    if (!hasGuesses(opened) || !hasCode(error, 'invalid')) throw error;
  };
  const definition = await targetDefinition(job, name.name, { existing, inherited }, opened, options, mayGuess).catch(
    unlessGuessed,
  );
  if (!definition) return undefined;
  if (definition !== existing) checkAvroFields(definition);
  const newSource = definition.source?.name === existing?.source?.name ? undefined : definition.source?.name;
  let bound = newSource === undefined ? found?.log : undefined;
  const getLog = async (): Promise<DatasetLog> => {
    bound ??= await job.catalog.bind(name, newSource);
    return bound;
  };
  const encoded = await traced('write.encode', {}, () =>
    storeBatches(job, definition, opened, rejects, getLog, options.onProgress).catch(unlessGuessed),
  );
  if (!encoded) return undefined;
  const { batches, rows, rejected } = encoded;
  if (existing && options.mode === 'overwrite' && rows === 0 && rejected?.[0]) {
    const { file, place, reason } = rejected[0];
    throw invalid(`every row is bad, so nothing was overwritten. The first is ${about(file, `${place}: ${reason}`)}`);
  }
  const log = await getLog();
  const { idempotencyKey, advance } = options;
  const offsets = advance && { [advance.shard]: advance.to };
  const overwrite = options.mode === 'overwrite' || undefined;
  const redefined = definition === existing ? undefined : definition;
  const objects = batches.flatMap(({ blob }) => keysOf(blob));

  let outcome = 'written' as WriteResult | 'written' | 'redefined';
  const { commit } = await log
    .commit((state, at) => {
      if (advance && String(state.offsets?.[advance.shard]) !== String(advance.from)) {
        throw conflict(`shard ${advance.shard} has moved on`);
      }
      const same = state.revision === (found?.head.state.revision ?? 0);
      outcome = settled(state, at.commit - 1, name, options) ?? (same ? 'written' : 'redefined');
      if (outcome !== 'written' || !(rows > 0 || overwrite || redefined || idempotencyKey)) return undefined;
      return { kind: 'write', rows, batches, definition: redefined, overwrite, idempotencyKey, offsets };
    })
    .catch(async (error) => {
      // After any other failure the entry may have landed, and it needs its objects.
      if (hasCode(error, 'conflict', 'not_found')) await discard(job, objects);
      throw error;
    });
  const notes = [...opened.flatMap(notesOf), ...leftOutFields(opened, definition.columns)];
  const remarks = { ...(rejected && { rejected }), ...(notes.length > 0 && { notes }) };
  if (outcome === 'written') return { rows, commit, ...remarks, log, batches: batches.map(({ id }) => id) };
  await discard(job, objects);
  return outcome === 'redefined' ? undefined : { ...outcome, log };
}

/** Writes rows in one commit, or not at all. */
export function ingest(job: Job, name: DatasetName, open: OpenTables, options: IngestOptions): Promise<Ingested> {
  const stop = job.observer.time('write_seconds');
  return traced('write', { dataset: formatDatasetName(name) }, async (span) => {
    for (let attempt = 0; attempt < limits.rewriteAttempts; attempt++) {
      const result = await tryIngest(job, name, open, options, attempt === 0);
      if (!result) continue;
      const { log, commit, batches } = result;
      // A repeated write gives the first one's rows, and adds none.
      const [dataset, rows] = [log.label, batches ? result.rows : 0];
      span.setAttributes({ rows, commit });
      job.observer.record('rows_written', rows, { dataset });
      job.observer.log('debug', 'write', { dataset, rows, commit, ms: stop({ dataset }) });
      recordMemtable(job, log);
      return result;
    }
    throw unavailable(`${formatDatasetName(name)} keeps being redefined; nothing was stored`);
  });
}
