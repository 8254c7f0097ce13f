import type { DatasetSpec } from '#core';
import { refuseKey } from '../idempotency-key.ts';
import { flag, nameDefaults, readJson, wholeNumber } from '../requests.ts';
import { DATASET, NAMING, type Route } from './route.ts';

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

export const datasetRoutes: Route[] = [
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
