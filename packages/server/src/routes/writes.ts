import { OPTION_NAMES, type PartOptions, READ_OPTIONS, validated, WRITE_WIDE_KEYS } from '#core';
import { includeSchema, inputOf, nameDefaults, readJson, wholeNumber, writeOptions } from '../requests.ts';
import { DATASET, NAMING, type Route } from './route.ts';

const FILE = ['filename', ...READ_OPTIONS.map(({ name }) => name)];
const WRITE_WIDE = READ_OPTIONS.filter(({ key }) => WRITE_WIDE_KEYS.some((each) => each === key));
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
  ...new Set([...OPTION_NAMES, ...WRITE_WIDE.map(({ name }) => name)]),
];

export const writeRoutes: Route[] = [
  {
    method: 'post',
    path: `${DATASET}/rows`,
    id: 'write',
    summary: 'Write rows, all or none',
    query: [...new Set([...WRITING, ...FILE])],
    body: 'rows',
    answer: 'Written',
    handle: (call) => call.db.importFiles(call.path.name, [inputOf(call)], writeOptions(call.request, call.query)),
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
    handle(call) {
      const { db, path, query } = call;
      const part = wholeNumber('the part', path.part) ?? -1;
      const input = inputOf(call);
      const fragment = (query.get('fragment') ?? undefined) as PartOptions['fragment'];
      return db.uploadPart(path.name, path.id, part, input, { ...nameDefaults(query), fragment });
    },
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
