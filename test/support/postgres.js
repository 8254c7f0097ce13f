import pg from 'pg';
import { expect, onTestFinished } from 'vitest';
import { servePostgres } from '../../dist/packages/postgres/src/server.js';
import { openForTest } from './databases.js';

export const EVERY_TYPE = `CREATE TABLE things (id LONG, kind STRING, n INT, x DOUBLE, ok BOOL, "at" TIMESTAMP, day DATE, price DECIMAL(12,4),
    PRIMARY KEY (id, kind)) OPTIONS (partition_keys 'kind');
  INSERT INTO things VALUES (9007199254740993, 'é', -1, 0.5, true, '2026-01-01 10:00:00.000001', '1999-12-31', -12345.0060);
  INSERT INTO things (id, kind) VALUES (2, 'empty');
  CREATE DATABASE other; CREATE TABLE other.notes (note STRING)`;

/** A Postgres port before a database, for as long as the test lasts. */
export async function postgresPort({ db, ...options } = {}) {
  const [failures, served] = [[], db ?? (await openForTest())];
  const server = await servePostgres(served, {
    host: '127.0.0.1',
    port: 0,
    onError: (error) => failures.push(error),
    ...options,
  });
  onTestFinished(async () => {
    await server.close();
    expect(failures).toEqual([]);
  });
  return { db: served, port: Number(new URL(server.url).port) };
}

export async function pgClient(port, options = {}) {
  const client = new pg.Client({ host: '127.0.0.1', port, user: 'filo', database: 'filodb', ...options }).on(
    'error',
    () => {},
  );
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}
