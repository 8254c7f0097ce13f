// The statements for continuous queries, sample tables and projections.
import type { AttachmentKind } from '../schema/attachment.ts';
import { exactQuery, inDatabase, optionList } from './clauses.ts';
import type { Cursor } from './cursor.ts';
import type { Statement } from './statement.ts';

type Reader = (cursor: Cursor) => Statement;

const naming = (cursor: Cursor) =>
  ({ kind: 'attach', ifNotExists: cursor.accept('IF NOT EXISTS'), name: cursor.dataset() }) as const;

function after<T>(cursor: Cursor, word: string, read: () => T): T {
  cursor.expect(word);
  return read();
}

const drop =
  (what: AttachmentKind): Reader =>
  (cursor) => ({ kind: 'detach', what, ifExists: cursor.accept('IF EXISTS'), name: cursor.dataset() });

const show =
  (what: AttachmentKind): Reader =>
  (cursor) => ({ kind: 'showAttached', what, database: inDatabase(cursor) });

export const ATTACHED_STATEMENTS: Record<string, Reader> = {
  'CREATE CONTINUOUS QUERY': (cursor) => ({
    ...naming(cursor),
    what: 'query',
    target: after(cursor, 'INTO', () => cursor.dataset()),
    query: after(cursor, 'AS', () => exactQuery(cursor).sql),
  }),
  'DROP CONTINUOUS QUERY': drop('query'),
  'SHOW CONTINUOUS QUERIES': show('query'),
  'CREATE SAMPLE TABLE': (cursor) => ({
    ...naming(cursor),
    what: 'sample',
    options: [...(cursor.accept('ON') ? [['baseTable', cursor.dataset()] as const] : []), ...optionList(cursor)],
  }),
  'DROP SAMPLE TABLE': drop('sample'),
  'SHOW SAMPLE TABLES': show('sample'),
  'CREATE PROJECTION': (cursor) => ({
    ...naming(cursor),
    what: 'projection',
    query: after(cursor, 'AS', () => exactQuery(cursor).sql),
  }),
  'DROP PROJECTION': drop('projection'),
  'SHOW PROJECTIONS': show('projection'),
};
