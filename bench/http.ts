// Queries of one partition over HTTP, beside DuckDB behind a bare server that is handed the partition's own file.
// Both servers have just started.
import { mkdirSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { literal } from '#core';
import { flightsFile, flightsStore, type Size, withServedFilo } from './flights.ts';
import { checkEqual, median, quantile, type Rows, timed } from './measure.ts';
import { rowsOf, withDuckDB } from './peers/duckdb.ts';
import { atLeast, atMost } from './report.ts';
import { peakBytes, withServer } from './servers.ts';

const [ROUNDS, QUERIES] = [7, 1000];
const DAY_MS = 86_400_000;
const PEER = ['dist/bench/peers/duckdb-server.js'];

interface Lookup {
  readonly origin: string;
  /** The start of the week that is asked about. */
  readonly fromMs: number;
}

const sqlOf = (table: string, { origin, fromMs }: Lookup): string => {
  const [from, to] = [fromMs, fromMs + 7 * DAY_MS].map((ms) => new Date(ms).toISOString().slice(0, 19));
  return `SELECT count(*), avg(delay), avg(distance) FROM ${table} WHERE origin = '${origin}' AND date > '${from}' AND date < '${to}'`;
};

const agent = new Agent({ keepAlive: true });

function post(url: string, body: object): Promise<Rows> {
  return new Promise((resolve, reject) => {
    const sent = request(url, { method: 'POST', agent }, (response) => {
      let text = '';
      response.on('data', (part) => {
        text += part;
      });
      response.on('end', () =>
        response.statusCode === 200 ? resolve(JSON.parse(text).rows) : reject(new Error(text)),
      );
    });
    sent.on('error', reject).end(JSON.stringify(body));
  });
}

type Ask = (lookup: Lookup) => Promise<Rows>;

/** Filo's rate over DuckDB's. */
interface Ratios {
  readonly first: number;
  /** The median of the rounds after the first. */
  readonly warm: number;
}

const ask = (clients: number, lookups: readonly Lookup[], way: Ask) =>
  timed(() => pLimit(clients).map(lookups, (lookup) => timed(() => way(lookup))));

async function race(
  title: string,
  clients: number,
  next: () => Lookup,
  ways: Record<'Filo' | 'DuckDB', Ask>,
): Promise<Ratios> {
  const sides = Object.entries(ways).map(([name, way]) => ({
    name,
    way,
    rates: [] as number[],
    times: [] as number[][],
  }));
  for (let round = 0; round <= ROUNDS; round++) {
    const lookups = Array.from({ length: QUERIES }, next);
    const answers: Rows[] = [];
    for (const { way, rates, times } of sides) {
      const { ms, result } = await ask(clients, lookups, way);
      answers.push(result.flatMap((each) => each.result));
      rates.push((1000 * QUERIES) / ms);
      times.push(result.map((each) => each.ms));
    }
    checkEqual(answers[0] ?? [], answers[1] ?? []);
  }
  const figures = (rates: number[], times: number[]): string =>
    `${median(rates).toFixed()} a second, p50 ${median(times).toFixed(1)} ms, p99 ${quantile(times, 0.99).toFixed(1)} ms`;
  console.log(`\n${title}\n`);
  for (const { name, rates, times } of sides) {
    console.log(`${name}, the first ${QUERIES}: ${figures(rates.slice(0, 1), times[0] ?? [])}`);
    console.log(`${name}, warm: ${figures(rates.slice(1), times.slice(1).flat())}`);
  }
  const [ours = [], theirs = []] = sides.map(({ rates }) => rates);
  const [first = Number.NaN, ...later] = ours.map((rate, round) => rate / (theirs[round] ?? Number.NaN));
  return { first, warm: median(later) };
}

export async function benchHttp(folder: string, size: Size): Promise<void> {
  const [file, files] = [`read_parquet(${literal(await flightsFile(size))})`, join(folder, `origins ${size.copies}`)];
  const pathOf = (origin: string): string => literal(join(files, `${origin}.parquet`));
  const origins = await withDuckDB(async (peer) => {
    mkdirSync(files);
    await peer.run(`CREATE TABLE sorted AS FROM ${file} ORDER BY origin, id`);
    const found = (await rowsOf(peer, 'SELECT origin FROM sorted GROUP BY origin ORDER BY hash(origin)')).map(String);
    for (const origin of found)
      await peer.run(`COPY (FROM sorted WHERE origin = '${origin}') TO ${pathOf(origin)} (COMPRESSION zstd)`);
    return found;
  });
  let asked = 0;
  // Each origin in turn, and never the same week of it.
  const another = (): Lookup => ({
    origin: origins[++asked % origins.length] ?? '',
    fromMs: Date.UTC(2001, 0, 1) + ((asked * 7919) % 250_000) * 60_000,
  });
  const askPeer =
    (url: string): Ask =>
    (lookup) =>
      post(url, { sql: sqlOf(`read_parquet(${pathOf(lookup.origin)})`, lookup) });
  // Only the clients warm up, on a server that is then stopped. Otherwise the side that goes first would pay for them.
  await withServer(PEER, ({ urls: [url = ''] }) => ask(4, Array.from({ length: QUERIES }, another), askPeer(url)));
  await withServedFilo(folder, await flightsStore(folder, size), (_, { child, urls: [ours] }) =>
    withServer(PEER, async ({ urls: [theirs = ''] }) => {
      const ways: Record<'Filo' | 'DuckDB', Ask> = {
        Filo: (lookup) => post(`${ours}/v1/query`, { sql: sqlOf('flights', lookup) }),
        DuckDB: askPeer(theirs),
      };
      const different = await race(`One-partition queries, all different, 4 clients, ${size.label}`, 4, another, ways);
      atLeast("Filo's rate over DuckDB's, from the start", different.first, 0.75);
      atLeast("Filo's rate over DuckDB's, warm", different.warm, 0.75);
      const ten = Array.from({ length: 10 }, another);
      const oneOfTen = (): Lookup => ten[Math.floor(Math.random() * ten.length)] as Lookup;
      const repeated = await race(`Ten repeated queries, 8 clients, ${size.label}`, 8, oneOfTen, ways);
      atLeast("Filo's rate over DuckDB's, warm", repeated.warm, 3);
      atMost('peak memory in GB of the server', peakBytes(child) / 1e9, 1.5);
    }),
  );
}
