import { invalid, notFound } from '../common/errors.ts';
import type { Job } from '../context.ts';
import type { Scheduler } from '../maintenance/scheduler.ts';
import type { QueryOptions } from '../query/options.ts';
import { DONE, type Outcome, table } from '../query/outcome.ts';
import { columnsOfKeys, type Definition } from '../schema/definition.ts';
import type { Key } from '../schema/key.ts';
import { type DatasetName, DEFAULT_DATABASE, nameToDrop, parseDatasetName, sameName } from '../schema/names.ts';
import type { Statement } from '../sql/statement.ts';
import type { Ingested } from '../write/ingest.ts';
import { createTableAs, insert, specOfTable } from '../write/insert.ts';
import type { WriteResult } from '../write/options.ts';
import { alterDataset, createDataset, restore, truncate } from '../write/schema.ts';
import { mutate } from '../write/update-delete.ts';
import { attach, detach, showAttached } from './attached.ts';

async function existingDatabase({ catalog }: Job, database = DEFAULT_DATABASE): Promise<string> {
  if ((await catalog.databases()).some((name) => sameName(name, database))) return database;
  throw notFound(`database ${database} does not exist`);
}

async function showTables({ catalog }: Job, database: string, streams = false): Promise<Outcome> {
  const found: { database: string; name: string }[] = [];
  for (const { log, head } of await catalog.list((_, damaged) => streams || found.push(damaged))) {
    const { name, stream } = head.state.definition;
    if (stream || !streams) found.push({ database: log.dataset.database, name });
  }
  const inside = found.filter((each) => sameName(each.database, database)).map(({ name }) => name);
  const samples = streams ? [] : await catalog.attachments.list('sample', database);
  const names = new Set(
    [...inside, ...samples.map(({ attachment }) => attachment.name)].sort((a, b) => a.localeCompare(b)),
  );
  return table(
    { name: 'string' },
    [...names].map((name) => [name]),
  );
}

function describe(definition: Definition): Outcome {
  const { partitionKeys, segmentKey, rowKeys, sequenceColumn } = definition;
  const roles: [string, readonly Key[]][] = [
    ['partition', partitionKeys],
    ['segment', segmentKey ? [segmentKey] : []],
    ['row', rowKeys],
    ['sequence', sequenceColumn === undefined ? [] : [{ fn: 'column', column: sequenceColumn }]],
  ];
  const rows = definition.columns.map((column) => {
    const keys = roles.filter(([, keys]) => columnsOfKeys(definition, keys).includes(column)).map(([role]) => role);
    return [column.name, column.type, keys.join(', ') || null];
  });
  return table({ name: 'string', type: 'string', key: 'string' }, rows);
}

async function restoreTable(
  job: Job,
  name: DatasetName,
  { unit, value }: Statement & { kind: 'restore' },
  options: QueryOptions,
) {
  return restore(job, name, await job.queries.evaluateAsOf(job.op, unit, value, options));
}

async function changeTable(
  job: Job,
  scheduler: Scheduler,
  statement: Extract<Statement, { table: string }>,
  options: QueryOptions,
): Promise<Outcome> {
  const name = parseDatasetName(statement.table, options);
  const log = async () => (await job.catalog.open(name)).log;
  const wrote = async (result: Ingested): Promise<Outcome> => {
    await scheduler.changed(result.log, result.batches ?? []);
    return written(result);
  };
  switch (statement.kind) {
    case 'describe': {
      const definition =
        (await job.catalog.attachments.find('sample', name))?.head.state.definition ??
        (await job.catalog.inherited(name));
      if (!definition) throw job.catalog.missing(name);
      return describe(definition);
    }
    case 'createTable':
      if (statement.query) return wrote(await createTableAs(job, name, statement, options));
      return createDataset(job, name, specOfTable(name, statement), statement.ifNotExists).then(() => DONE);
    case 'insert':
      return wrote(await insert(job, name, statement, options));
    case 'update':
    case 'delete': {
      const target = await log();
      const result = await scheduler.inTurn(target, () => mutate(job, target, statement, options));
      await scheduler.changed(target);
      return written(result);
    }
    case 'alter':
      return alterDataset(job, name, statement.alteration).then(() => DONE);
    case 'dropTable':
      if (statement.stream && (await job.catalog.inherited(name).then((found) => found && !found.stream)))
        throw invalid(`${statement.table} is not a stream table; use DROP TABLE`);
      if (!(await job.catalog.drop(nameToDrop(statement.table, options))) && !statement.ifExists)
        throw job.catalog.missing(name);
      return DONE;
    case 'truncate':
      return truncate(job, name).then(() => DONE);
    case 'flush':
    case 'compact':
    case 'vacuum':
      return scheduler[statement.kind](await log()).then(() => DONE);
    case 'restore':
      return table({ commit: 'long' }, [[await restoreTable(job, name, statement, options)]]);
  }
}

export async function execute(
  job: Job,
  scheduler: Scheduler,
  statement: Statement,
  options: QueryOptions,
  streamed: boolean,
): Promise<Outcome> {
  switch (statement.kind) {
    case 'select':
      return job.approximations.answer(job.op, statement, options, { streamed });
    case 'explain':
      return job.approximations.answer(job.op, statement, options, { explain: statement.analyze ? 'analyze' : 'plan' });
    case 'showTables':
      return showTables(job, await existingDatabase(job, statement.database ?? options.database), statement.streams);
    case 'showAttached':
      return showAttached(job, statement.what, await existingDatabase(job, statement.database ?? options.database));
    case 'attach':
      return attach(job, scheduler, statement, options);
    case 'detach':
      return detach(job, statement.what, statement.name, statement.ifExists, options);
    case 'showDatabases':
      return table(
        { name: 'string' },
        (await job.catalog.databases()).map((name) => [name]),
      );
    case 'createDatabase':
      return job.catalog.createDatabase(statement.database, statement.ifNotExists).then(() => DONE);
    case 'dropDatabase':
      return job.catalog.dropDatabase(statement.database, statement).then(() => DONE);
    default:
      return changeTable(job, scheduler, statement, options);
  }
}

const written = ({ rows, commit }: WriteResult): Outcome => table({ rows: 'long', commit: 'long' }, [[rows, commit]]);
