import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { type DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';
import cassandra from 'cassandra-driver';
import pLimit from 'p-limit';
import { cassandraStore } from '#cassandra';
import { formatRecords, writeFlights } from '#cli';
import { literal } from '#core';
import { type Database, open } from '#filo';
import { median, timed } from './measure.ts';
import { printTarget } from './report.ts';

interface Server {
  readonly port: number;
  readonly login: { username: string; password: string };
  readonly dataFolder: string;
  nodetool(...words: string[]): string;
  stop(): Promise<void>;
}

/** Rows of one partition in an unlogged batch, as bulk loaders send them, and as many as Cassandra takes without a warning. */
const BATCH_ROWS = 64;
const REQUESTS_AT_ONCE = 64;
const ROUNDS = 3;

const INSERT = 'INSERT INTO plain.flights (origin, id, date, delay, distance, destination) VALUES (?, ?, ?, ?, ?, ?)';

async function loadPlain(client: cassandra.Client, duckdb: DuckDBConnection, file: string): Promise<void> {
  const result = await duckdb.stream(
    `SELECT origin, id::DOUBLE, epoch_ms(date)::DOUBLE, delay::INT, distance::INT, destination FROM ${literal(file)}`,
  );
  const waiting = new Map<unknown, { query: string; params: unknown[] }[]>();
  const sending = new Set<Promise<unknown>>();
  const send = async (origin: unknown): Promise<void> => {
    const sent: Promise<unknown> = client
      .batch(waiting.get(origin) ?? [], { prepare: true, logged: false })
      .then(() => sending.delete(sent));
    sending.add(sent);
    waiting.delete(origin);
    if (sending.size >= REQUESTS_AT_ONCE) await Promise.race(sending);
  };
  for await (const rows of result.yieldRows()) {
    for (const params of rows) {
      const batch = waiting.get(params[0]) ?? [];
      waiting.set(params[0], batch);
      if (batch.push({ query: INSERT, params }) === BATCH_ROWS) await send(params[0]);
    }
  }
  for (const origin of [...waiting.keys()]) await send(origin);
  await Promise.all(sending);
}

/** Cassandra sums each partition itself, which is far quicker than sending the column. */
async function scanPlain(client: cassandra.Client): Promise<number> {
  const { rows } = await client.execute('SELECT DISTINCT origin FROM plain.flights');
  const sql = 'SELECT sum(delay) AS total FROM plain.flights WHERE origin = ?';
  const sums = await pLimit(4).map(
    rows,
    async ({ origin }) => (await client.execute(sql, [origin], { prepare: true })).first().total,
  );
  return sums.reduce((total, sum) => total + Number(sum), 0);
}

function bytesOnDisk(server: Server, keyspace: string): number {
  for (const command of ['flush', 'compact']) server.nodetool(command, keyspace);
  const folder = join(server.dataFolder, keyspace);
  const sizes = readdirSync(folder, { recursive: true }).map((name) =>
    statSync(join(folder, String(name)), { throwIfNoEntry: false }),
  );
  return sizes.reduce((total, file) => total + (file?.isFile() ? file.size : 0), 0);
}

async function initialised(server: Server, location: string): Promise<void> {
  const store = cassandraStore(location, server.login);
  // The first user is created a moment after the port opens.
  for (
    let tries = 60;
    !(await store.init?.().then(
      () => true,
      (error) => (--tries > 0 ? false : Promise.reject(error)),
    ));
  )
    await setTimeout(1000);
  await store.close?.();
}

async function compare(server: Server, client: cassandra.Client, folder: string): Promise<void> {
  const location = `cassandra://127.0.0.1:${server.port}/filo`;
  await initialised(server, location);
  const withFilo = async <T>(work: (db: Database) => Promise<T>): Promise<{ ms: number; result: T }> => {
    const db = await open(location, { cassandra: server.login });
    // This connects, as the plain table's client has. It reads nothing of the dataset.
    await db.deadLetters();
    return timed(() => work(db)).finally(() => db.close());
  };
  const duckdb = await (await DuckDBInstance.create()).connect();
  const file = join(folder, 'flights.parquet');
  await writeFlights(file);
  await client.execute("CREATE KEYSPACE plain WITH replication = {'class': 'SimpleStrategy', 'replication_factor': 1}");
  await client.execute(`CREATE TABLE plain.flights (origin text, id bigint, date timestamp, delay int, distance int,
    destination text, PRIMARY KEY (origin, id))`);

  const plainLoad = await timed(() => loadPlain(client, duckdb, file));
  const plainBytes = bytesOnDisk(server, 'plain');
  const keys = { create: true, flush: true, partitionKeys: ['origin'], rowKeys: ['id'] };
  const filoLoad = await withFilo((db) => db.importFiles('flights', [file], keys));
  const filoBytes = bytesOnDisk(server, 'filo');
  const scans: [number[], number[]] = [[], []];
  for (let round = 0; round <= ROUNDS; round++) {
    const ours = await withFilo(async (db) => (await db.sql('SELECT sum(delay) FROM flights')).rows[0]?.[0]);
    const theirs = await timed(() => scanPlain(client));
    if (Number(ours.result) !== theirs.result) throw new Error(`the sums differ: ${ours.result} and ${theirs.result}`);
    for (const [side, { ms }] of round > 0 ? [ours, theirs].entries() : []) scans[side]?.push(ms);
  }

  const row = (work: string, filo: number, plain: number) => ({
    work,
    Filo: Math.round(filo),
    'plain table': Math.round(plain),
    'times less': Number((plain / filo).toFixed(1)),
  });
  const [load, scan] = [
    row('load, ms', filoLoad.ms, plainLoad.ms),
    row('scan, ms', median(scans[0]), median(scans[1])),
  ];
  console.log(`\nOn Cassandra\n\n${formatRecords([row('bytes on disk', filoBytes, plainBytes), load, scan])}`);
  const ofParquet = filoBytes / statSync(file).size;
  printTarget("at most 1.35 times Parquet's size", ofParquet.toFixed(2), ofParquet <= 1.35);
  for (const { work, 'times less': times } of [load, scan])
    printTarget(`${work.split(',')[0]} at least 20 times faster`, String(times), times >= 20);
}

export async function benchCassandra(folder: string): Promise<void> {
  const { startCassandra }: { startCassandra(options: object): Promise<Server> } = await import(
    new URL('../../test/services/cassandra-server.js', import.meta.url).href
  );
  const server = await startCassandra({ tuned: true });
  const client = new cassandra.Client({
    contactPoints: [`127.0.0.1:${server.port}`],
    localDataCenter: 'datacenter1',
    credentials: server.login,
    socketOptions: { readTimeout: 60_000 },
  });
  try {
    await compare(server, client, folder);
  } finally {
    await client.shutdown();
    await server.stop();
  }
}
