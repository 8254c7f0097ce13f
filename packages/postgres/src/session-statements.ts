// The statements that clients send to set up a session, which never reach the database.
import { Cursor, type SqlText } from '#core';
import type { SessionSettings } from './settings.ts';
import type { Transaction } from './transaction.ts';

export interface SessionState {
  readonly settings: SessionSettings;
  readonly transaction: Transaction;
  /** Forgets a prepared statement, or all. */
  deallocate(name?: string): void;
}

/** What a statement does, once it is run, and the tag that says it is done. */
export interface Local {
  readonly tag: string;
  run?(): void;
  /** For SHOW: the names of the columns, and the rows. */
  show?(): [string[], string[][]];
}

const ALIASES = {
  'TIME ZONE': 'timezone',
  'TRANSACTION ISOLATION LEVEL': 'transaction_isolation',
  'SESSION AUTHORIZATION': 'user',
  SCHEMA: 'search_path',
  NAMES: 'client_encoding',
};

const settingName = (cursor: Cursor): string =>
  Object.entries(ALIASES).find(([phrase]) => cursor.accept(phrase))?.[1] ?? cursor.dataset();

function readsOnly(sql: string): boolean | undefined {
  const mode = /\bREAD\s+(ONLY|WRITE)\b/i.exec(sql)?.[1];
  return mode === undefined ? undefined : /only/i.test(mode);
}

function set(cursor: Cursor, sql: string, { settings, transaction }: SessionState): () => void {
  const only = readsOnly(sql);
  if (cursor.accept('SESSION CHARACTERISTICS'))
    return () => only !== undefined && settings.set('default_transaction_read_only', only ? 'on' : 'off');
  if (cursor.accept('TRANSACTION')) return () => transaction.isOpen && transaction.begin(only);
  const isLocal = !cursor.sees('SESSION AUTHORIZATION') && !cursor.accept('SESSION') && cursor.accept('LOCAL');
  const name = settingName(cursor);
  if (!cursor.accept('TO')) cursor.accept('=');
  const value = cursor.accept('DEFAULT')
    ? undefined
    : cursor
        .list(() => (cursor.accept('-') ? '-' : '') + cursor.take('a value', 'string', 'word', 'name', 'number'))
        .join(', ');
  return () => (isLocal ? transaction.isOpen && settings.setLocal(name, value) : settings.set(name, value));
}

function show(cursor: Cursor, { settings }: SessionState): Local | undefined {
  if (['TABLES', 'DATABASES', 'STREAM', 'SAMPLE', 'CONTINUOUS', 'PROJECTIONS'].some((word) => cursor.sees(word)))
    return undefined;
  if (cursor.accept('ALL')) return { tag: 'SHOW', show: () => [['name', 'setting'], settings.all()] };
  const name = settingName(cursor);
  return { tag: 'SHOW', show: () => [[settings.show(name)[0]], [[settings.show(name)[1]]]] };
}

function rollBack(cursor: Cursor, { transaction }: SessionState): () => void {
  if (!cursor.accept('WORK')) cursor.accept('TRANSACTION');
  if (!cursor.accept('TO')) return () => transaction.rollBack();
  cursor.accept('SAVEPOINT');
  const name = cursor.name('a savepoint');
  return () => transaction.rollBackTo(name);
}

const STARTS =
  /^(BEGIN|START|COMMIT|END|ROLLBACK|ABORT|SAVEPOINT|RELEASE|SET|RESET|SHOW|DISCARD|DEALLOCATE|UNLISTEN|CLOSE)\b/i;

/** Undefined for any other statement. */
export function localStatement(text: SqlText, state: SessionState): Local | undefined {
  const { sql } = text;
  if (!STARTS.test(sql)) return undefined;
  const { settings, transaction } = state;
  const cursor = new Cursor(text);
  const tag = cursor.name('a statement').toUpperCase();
  const nameOrAll = (): string | undefined => (cursor.accept('ALL') ? undefined : settingName(cursor));
  switch (tag) {
    case 'BEGIN':
    case 'START':
      return { tag: 'BEGIN', run: () => transaction.begin(readsOnly(sql)) };
    case 'COMMIT':
    case 'END':
      return { tag: 'COMMIT', run: () => transaction.commit() };
    case 'ROLLBACK':
    case 'ABORT':
      return { tag: 'ROLLBACK', run: rollBack(cursor, state) };
    case 'SAVEPOINT': {
      const name = cursor.name('a savepoint');
      return { tag, run: () => transaction.save(name) };
    }
    case 'SET':
      return { tag, run: set(cursor, sql, state) };
    case 'RESET': {
      const name = nameOrAll();
      return { tag, run: () => (name ? settings.set(name) : settings.reset()) };
    }
    case 'SHOW':
      return show(cursor, state);
    case 'DISCARD':
      if (!cursor.sees('ALL')) return { tag };
      return {
        tag: 'DISCARD ALL',
        run() {
          settings.reset();
          state.deallocate();
        },
      };
    case 'DEALLOCATE': {
      cursor.accept('PREPARE');
      const name = nameOrAll();
      return { tag: name ? tag : 'DEALLOCATE ALL', run: () => state.deallocate(name) };
    }
    default:
      return { tag };
  }
}
