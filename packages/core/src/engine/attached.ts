// CREATE, DROP and SHOW for continuous queries, sample tables and projections.

import { hasCode, invalid } from '../common/errors.ts';
import { sum } from '../common/sum.ts';
import type { Job } from '../context.ts';
import { defineQuery } from '../features/continuous/define.ts';
import { statusOf } from '../features/continuous/status.ts';
import { defineProjection } from '../features/projections/define.ts';
import { defineSample } from '../features/samples/define.ts';
import { staleFiles } from '../features/sidecar-files.ts';
import type { Value } from '../formats/results/result.ts';
import { refreshDerived } from '../maintenance/refresh-derived.ts';
import type { Scheduler } from '../maintenance/scheduler.ts';
import { DONE, type Outcome, table } from '../query/outcome.ts';
import { type AttachmentKind, KIND_NAMES } from '../schema/attachment.ts';
import { formatDuration } from '../schema/duration.ts';
import { formatKey } from '../schema/key.ts';
import { type DatasetName, formatDatasetName, type NameDefaults, parseDatasetName } from '../schema/names.ts';
import type { Attach } from '../sql/statement.ts';
import { SqlText } from '../sql/text.ts';
import { noSuchAttachment, type OpenAttachment } from '../table/catalog/attachments.ts';

function attachmentName(what: AttachmentKind, text: string, { database }: NameDefaults): DatasetName {
  if (/@\d+$/.test(text)) throw invalid(`a ${KIND_NAMES[what]} has no versions; its table has`);
  return parseDatasetName(text, { database });
}

function define(job: Job, name: DatasetName, statement: Attach, defaults: NameDefaults) {
  switch (statement.what) {
    case 'projection':
      return defineProjection(job, job.op, name.name, new SqlText(statement.query), defaults);
    case 'sample':
      return defineSample(job, name.name, statement.options, defaults);
    case 'query':
      return defineQuery(job, name, statement.query, parseDatasetName(statement.target, defaults), defaults);
  }
}

export async function attach(
  job: Job,
  scheduler: Scheduler,
  statement: Attach,
  { database, version }: NameDefaults,
): Promise<Outcome> {
  const { what, ifNotExists } = statement;
  const { attachments } = job.catalog;
  const name = attachmentName(what, statement.name, { database });
  const isDone = async (): Promise<boolean> => ifNotExists && (await attachments.find(what, name)) !== undefined;
  if (await isDone()) return DONE;
  const { log, attachment } = await define(job, name, statement, { database, version });
  await attachments.add(name.database, log, attachment).catch(async (error) => {
    if (!hasCode(error, 'conflict') || !(await isDone())) throw error;
  });
  if (what === 'query') await scheduler.runQueriesSoon(log);
  else await scheduler.inTurn(log, () => refreshDerived(job, log));
  return DONE;
}

export async function detach(
  job: Job,
  what: AttachmentKind,
  text: string,
  ifExists: boolean,
  defaults: NameDefaults,
): Promise<Outcome> {
  const name = attachmentName(what, text, defaults);
  if (!(await job.catalog.attachments.drop(what, name)) && !ifExists) throw noSuchAttachment(what, name);
  return DONE;
}

const STORAGE = { stored_rows: 'long', bytes: 'long', stale_files: 'long' };

function storageOf({ head: { state }, attachment }: OpenAttachment<'projection'> | OpenAttachment<'sample'>): Value[] {
  const shares = state.files.flatMap((file) => file.derived?.[attachment.id]?.file ?? []);
  return [sum(shares, ({ rows }) => rows), sum(shares, ({ bytes }) => bytes), staleFiles(state, attachment).length];
}

async function showQueries(job: Job, database: string): Promise<Outcome> {
  const rows: Value[][] = [];
  for (const found of await job.catalog.attachments.list('query', database)) {
    const { name, target, durationMs, slideMs, sql } = found.attachment;
    const { lagMs, lagEvents, lateEvents, untimedEvents, lastError } = await statusOf(job, found);
    const about = [name, found.log.label, formatDatasetName(target), ...[durationMs, slideMs].map(formatDuration)];
    rows.push([...about, lagMs, lagEvents, lateEvents, untimedEvents, lastError ?? null, sql]);
  }
  const about = { name: 'string', stream: 'string', target: 'string', duration: 'string', slide: 'string' };
  const counts = { lag_ms: 'long', lag_events: 'long', late_events: 'long', untimed_events: 'long' };
  return table({ ...about, ...counts, last_error: 'string', query: 'string' }, rows);
}

export async function showAttached(job: Job, what: AttachmentKind, database: string): Promise<Outcome> {
  const { attachments } = job.catalog;
  if (what === 'query') return showQueries(job, database);
  if (what === 'projection') {
    const rows = (await attachments.list(what, database)).map((found) => [
      found.attachment.name,
      found.log.label,
      ...storageOf(found),
      found.attachment.sql,
    ]);
    return table({ name: 'string', base_table: 'string', ...STORAGE, query: 'string' }, rows);
  }
  const rows = (await attachments.list(what, database)).map((found) => {
    const { name, strata, uses, fraction, reservoir } = found.attachment;
    return [
      name,
      found.log.label,
      strata.map((key) => formatKey(key, uses)).join(','),
      fraction,
      reservoir,
      ...storageOf(found),
    ];
  });
  return table(
    {
      name: 'string',
      base_table: 'string',
      qcs: 'string',
      fraction: 'double',
      strata_reservoir_size: 'long',
      ...STORAGE,
    },
    rows,
  );
}
