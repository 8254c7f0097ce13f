import type { Database } from '../../core/src/database.ts';
import { invalid } from '../../core/src/errors.ts';
import { type DatasetSpec, OPTION_NAMES } from '../../core/src/model/spec.ts';
import { withoutFormulas } from '../../core/src/result/formats.ts';
import { parameterFromJson } from '../../core/src/sql/parameter-json.ts';
import { parseScript } from '../../core/src/sql/parse.ts';
import { onlyReads } from '../../core/src/sql/statement.ts';
import { validated } from '../../core/src/validate.ts';
import type { PartOptions } from '../../core/src/write/uploads.ts';
import { keyOf, refuseKey } from './idempotency-key.ts';
import {
  flag,
  includeSchema,
  inputOf,
  letterIdsSchema,
  nameDefaults,
  readJson,
  sqlRequestSchema,
  wholeNumber,
  writeOptions,
} from './requests.ts';
import { acceptedFormat, resultResponse } from './results.ts';

export interface Call {
  readonly db: Database;
  readonly request: Request;
  readonly query: URLSearchParams;
  readonly path: Readonly<Record<'name' | 'id' | 'part', string>>;
  readonly requestBytes: number;
  /** Fails an answer whose status has been sent. */
  failMidway(error: unknown): void;
}

/** One table drives the router and the OpenAPI document, so that they cannot differ. */
export interface Route {
  readonly method: 'get' | 'put' | 'post' | 'delete';
  readonly path: string;
  readonly id: string;
  readonly summary: string;
  /** Any other query parameter is refused, so that a mistyped one is not ignored. */
  readonly query?: readonly string[];
  readonly body?: 'SqlRequest' | 'Definition' | 'LetterIds' | 'Include' | 'rows';
  readonly answer:
    | 'Result'
    | 'Dataset'
    | 'Datasets'
    | 'Written'
    | 'Upload'
    | 'Analysis'
    | 'Check'
    | 'History'
    | 'Published'
    | 'Windows'
    | 'DeadLetters'
    | 'Settled'
    | 'Done';
  /** Returns a response, or a value to answer as JSON; nothing means "done". */
  handle(call: Call): Promise<unknown>;
}

const NAMING = ['database', 'version'];
const FILE = [
  'delimiter',
  'filename',
  'encoding',
  'header',
  'skip_lines',
  'keep_empty_rows',
  'null',
  'date_format',
  'timezone',
  'decimal',
];
const WRITING = [
  ...NAMING,
  'mode',
  'create',
  'merge_schema',
  'reset_schema',
  'flush',
  'stream',
  'skip_bad_rows',
  'columns',
  ...OPTION_NAMES,
];

const DATASET = '/v1/datasets/{name}';

function sqlRoute(id: 'sql' | 'query', summary: string): Route {
  return {
    method: 'post',
    path: `/v1/${id}`,
    id,
    summary,
    body: 'SqlRequest',
    answer: 'Result',
    async handle({ db, request, failMidway }) {
      const format = acceptedFormat(request);
      const {
        sql,
        params: json = [],
        escapeFormulas,
        ...options
      } = validated(sqlRequestSchema, await readJson(request), 'request');
      const { signal } = request;
      const params = json.map((value, index) => parameterFromJson(value, `parameter $${index + 1}`));
      if (id === 'sql' && keyOf(request) !== undefined && !parseScript(sql).every(onlyReads)) refuseKey(request);
      if (escapeFormulas && format !== 'csv') throw invalid('escapeFormulas needs "Accept: text/csv"');
      const result = await db.stream(sql, { ...options, params, readOnly: id === 'query', signal });
      return resultResponse(escapeFormulas ? withoutFormulas(result) : result, format, signal, failMidway);
    },
  };
}

function taskRoute(id: 'flush' | 'compact' | 'vacuum' | 'truncate', summary: string): Route {
  return {
    method: 'post',
    path: `${DATASET}/${id}`,
    id,
    summary,
    query: NAMING,
    answer: 'Done',
    handle({ db, path, query, request }) {
      if (id === 'truncate') refuseKey(request);
      return db[id](path.name, nameDefaults(query));
    },
  };
}

const datasetRoutes: Route[] = [
  {
    method: 'get',
    path: '/v1/datasets',
    id: 'listDatasets',
    summary: 'List every version of every dataset',
    query: ['database'],
    answer: 'Datasets',
    handle: ({ db, query }) => db.listDatasets(nameDefaults(query)),
  },
  {
    method: 'put',
    path: DATASET,
    id: 'createDataset',
    summary: 'Create a dataset, or a version of one',
    query: [...NAMING, 'if_not_exists'],
    body: 'Definition',
    answer: 'Dataset',
    handle: async ({ db, path, query, request }) =>
      db.createDataset(path.name, (await readJson(request)) as DatasetSpec, {
        ...nameDefaults(query),
        ifNotExists: flag(query, 'if_not_exists'),
      }),
  },
  {
    method: 'get',
    path: DATASET,
    id: 'describe',
    summary: 'Get a definition',
    query: NAMING,
    answer: 'Dataset',
    handle: ({ db, path, query }) => db.describe(path.name, nameDefaults(query)),
  },
  {
    method: 'delete',
    path: DATASET,
    id: 'dropDataset',
    summary: 'Drop a dataset with all its versions',
    query: NAMING,
    answer: 'Done',
    handle: ({ db, path, query }) => db.dropDataset(path.name, nameDefaults(query)),
  },
  taskRoute('flush', 'Flush the memtable'),
  taskRoute('compact', 'Merge files and drop dead rows'),
  taskRoute('vacuum', 'Remove what has left the history period'),
  taskRoute('truncate', 'Remove all rows'),
  {
    method: 'post',
    path: `${DATASET}/publish`,
    id: 'publish',
    summary: 'Flush, and describe the files as an Iceberg table',
    query: NAMING,
    answer: 'Published',
    handle: ({ db, path, query }) => db.publish(path.name, nameDefaults(query)),
  },
  {
    method: 'get',
    path: `${DATASET}/analyze`,
    id: 'analyze',
    summary: 'Get histograms of the layout, with advice on the keys',
    query: NAMING,
    answer: 'Analysis',
    handle: ({ db, path, query }) => db.analyze(path.name, nameDefaults(query)),
  },
  {
    method: 'get',
    path: `${DATASET}/check`,
    id: 'check',
    summary: 'Read all that is stored, and list what is damaged or missing',
    query: NAMING,
    answer: 'Check',
    handle: ({ db, path, query }) => db.check(path.name, nameDefaults(query)),
  },
  {
    method: 'get',
    path: `${DATASET}/history`,
    id: 'history',
    summary: 'List the last commits, oldest first',
    query: [...NAMING, 'limit'],
    answer: 'History',
    handle: ({ db, path, query }) =>
      db.history(path.name, { ...nameDefaults(query), limit: wholeNumber('limit', query.get('limit')) }),
  },
];

const writeRoutes: Route[] = [
  {
    method: 'post',
    path: `${DATASET}/rows`,
    id: 'write',
    summary: 'Write rows, all or none',
    query: [...WRITING, ...FILE],
    body: 'rows',
    answer: 'Written',
    handle: ({ db, path, query, request, requestBytes }) =>
      db.importFiles(path.name, [inputOf(request, query, requestBytes)], writeOptions(request, query)),
  },
  {
    method: 'post',
    path: `${DATASET}/uploads`,
    id: 'createUpload',
    summary: 'Start one write in many parts',
    query: WRITING,
    answer: 'Upload',
    handle: async ({ db, path, query, request }) => ({
      id: await db.createUpload(path.name, writeOptions(request, query)),
    }),
  },
  {
    method: 'put',
    path: `${DATASET}/uploads/{id}/parts/{part}`,
    id: 'uploadPart',
    summary: 'Send a part; one sent again replaces itself',
    query: [...NAMING, ...FILE, 'fragment'],
    body: 'rows',
    answer: 'Done',
    handle: ({ db, path, query, request, requestBytes }) =>
      db.uploadPart(
        path.name,
        path.id,
        wholeNumber('the part', path.part) ?? -1,
        inputOf(request, query, requestBytes),
        {
          ...nameDefaults(query),
          fragment: (query.get('fragment') ?? undefined) as PartOptions['fragment'],
        },
      ),
  },
  {
    method: 'post',
    path: `${DATASET}/uploads/{id}/commit`,
    id: 'commitUpload',
    summary: 'Write the parts, in the order of their numbers',
    query: NAMING,
    body: 'Include',
    answer: 'Written',
    handle: async ({ db, path, query, request }) =>
      db.commitUpload(path.name, path.id, {
        ...nameDefaults(query),
        ...validated(includeSchema, await readJson(request, {}), 'request'),
      }),
  },
  {
    method: 'delete',
    path: `${DATASET}/uploads/{id}`,
    id: 'abortUpload',
    summary: 'Abort an upload',
    query: NAMING,
    answer: 'Done',
    handle: ({ db, path, query }) => db.abortUpload(path.name, path.id, nameDefaults(query)),
  },
];

function settleRoute(id: 'replay' | 'discard', summary: string): Route {
  return {
    method: 'post',
    path: `/v1/dead-letters/${id}`,
    id: `${id}DeadLetters`,
    summary,
    body: 'LetterIds',
    answer: 'Settled',
    handle: async ({ db, request }) =>
      db[`${id}DeadLetters`](validated(letterIdsSchema, await readJson(request), 'request').ids),
  };
}

const deadLetterRoutes: Route[] = [
  {
    method: 'get',
    path: '/v1/dead-letters',
    id: 'deadLetters',
    summary: 'List the messages of streams that could not be stored',
    query: ['limit'],
    answer: 'DeadLetters',
    handle: ({ db, query }) => db.deadLetters({ limit: wholeNumber('limit', query.get('limit')) }),
  },
  settleRoute('replay', 'Try these dead letters again, or all'),
  settleRoute('discard', 'Remove these dead letters, or all'),
];

const windowsRoute: Route = {
  method: 'get',
  path: '/v1/continuous-queries/{name}/results',
  id: 'windowResults',
  summary: 'Give the windows that were computed after a commit of the target',
  query: ['database', 'after'],
  answer: 'Windows',
  handle: ({ db, path, query }) =>
    db.windowResults(path.name, { ...nameDefaults(query), after: wholeNumber('after', query.get('after')) }),
};

/** Only a deployed API has jobs. */
export const JOB_ROUTE = '/v1/jobs/{id}';

export const ROUTES: readonly Route[] = [
  sqlRoute('sql', 'Run any statements, and answer with the result of the last'),
  sqlRoute('query', 'Run statements that only read'),
  ...datasetRoutes,
  ...writeRoutes,
  windowsRoute,
  ...deadLetterRoutes,
];
