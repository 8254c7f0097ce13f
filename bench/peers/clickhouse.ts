import { mkdtempSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Rows } from '../measure.ts';
import { fromNpm } from './install.ts';

interface Session {
  query(sql: string, format?: string): string;
  close(): void;
}

export interface ClickHouse {
  run(sql: string): void;
  rows(sql: string): Promise<Rows>;
}

/** In Filo's order. With `durable`, an insert is synced before it returns. */
export const flightsTable = (durable: boolean): string => `CREATE TABLE flights (
    id Int64, date DateTime64(3, 'UTC'), delay Int64, distance Int64,
    origin LowCardinality(String), destination LowCardinality(String)
  ) ENGINE = ReplacingMergeTree ORDER BY (origin, id)
  SETTINGS fsync_after_insert = ${Number(durable)}, fsync_part_directory = ${Number(durable)}`;

/** ClickHouse in this process. Every SELECT is FINAL. */
export async function withClickHouse<T>(folder: string, work: (peer: ClickHouse) => Promise<T>): Promise<T> {
  const chdb: { Session: new (path: string) => Session } = createRequire(`${await fromNpm('chdb@3.4.0')}/`)('chdb');
  const session = new chdb.Session(mkdtempSync(join(folder, 'clickhouse-')));
  try {
    session.query(`SET final = 1, session_timezone = 'UTC', date_time_output_format = 'iso',
      date_time_input_format = 'best_effort', output_format_json_quote_64bit_integers = 0`);
    session.query('CREATE DATABASE bench ENGINE = Atomic');
    session.query('USE bench');
    return await work({
      run: (sql) => void session.query(sql),
      rows: async (sql) => JSON.parse(session.query(sql, 'JSONCompact')).data,
    });
  } finally {
    session.close();
  }
}
