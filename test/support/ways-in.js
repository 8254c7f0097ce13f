import { afterAll, beforeAll, expect } from 'vitest';
import { open } from '../../dist/packages/filo/src/index.js';
import { openDatabase } from '../../dist/packages/filo/src/open.js';
import { serve } from '../../dist/packages/server/src/serve.js';
import { rows } from './databases.js';

/** One engine for a whole test file, with a server and a client in front of it. */
export function sharedWaysIn() {
  const ways = {};
  const failures = [];
  const onError = (error) => failures.push(error);
  let [server, tables, offset] = [undefined, 0, 0];

  beforeAll(async () => {
    ways.db = await openDatabase('memory:', { onError, autoMaintenance: false, sources: { s: { kinesis: 'any' } } });
    server = await serve(ways.db, { host: '127.0.0.1', port: 0, onError });
    ways.url = server.url;
    ways.remote = await open(server.url);
  });

  afterAll(async () => {
    await ways.remote.close();
    await server.close();
    await ways.db.close();
    expect(failures).toEqual([]);
  });

  ways.newName = () => `t${tables++}`;

  /** A new table, bound to the source. */
  ways.table = async (columns, options) => {
    const name = ways.newName();
    await ways.db.sql(`CREATE TABLE ${name} (${columns}) OPTIONS (source 's'${options ? `, ${options}` : ''})`);
    return name;
  };

  /** Delivers messages in one batch. Returns for each why it is a dead letter, or undefined. */
  ways.send = async (dataset, ...texts) => {
    const messages = texts.map((text) => ({
      offset: [String(++offset), 0],
      data: Buffer.from(text),
      source: 's',
      dataset,
    }));
    const { retry, deadLetters } = await ways.db.consume('shard', messages);
    expect(retry).toBeUndefined();
    const letters = deadLetters > 0 ? await ways.db.deadLetters() : [];
    if (deadLetters > 0) await ways.db.discardDeadLetters();
    return messages.map(({ offset: [at] }) => letters.find(({ sequence }) => sequence === at)?.reason);
  };

  /** The rows, which a flush must not change. */
  ways.stored = async (name, list = '*') => {
    const unflushed = await rows(ways.db, `SELECT ${list} FROM ${name}`);
    await ways.db.flush(name);
    expect(await rows(ways.db, `SELECT ${list} FROM ${name}`)).toEqual(unflushed);
    return unflushed;
  };

  return ways;
}

export const bytes = (text, options) => [{ source: Buffer.from(text), ...options }];
