// Queries of one partition over HTTP, beside DuckDB behind a bare server that is handed the partition's own file.
import { mkdirSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { literal } from '#core';
import { flightsFile, flightsStore, type Size } from './flights.ts';
import { checkEqual, median, quantile, type Rows, timed } from './measure.ts';
import { rowsOf, withDuckDB } from './peers/duckdb.ts';
import { atLeast, atMost } from './report.ts';
import { FILO, peakBytes, withServer } from './servers.ts';

const [ROUNDS, QUERIES] = [7, 1000];
const DAY_MS = 86_400_000;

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

/** Prints both rates, and returns the median of the rounds' ratios. The first round warms up. */
async function race(
  title: string,
  clients: number,
  next: () => Lookup,
  ways: Record<'Filo' | 'DuckDB', Ask>,
): Promise<number> {
  const sides = Object.entries(ways).map(([name, ask]) => ({
    name,
    ask,
    rates: [] as number[],
    times: [] as number[],
  }));
  for (let round = 0; round <= ROUNDS; round++) {
    const lookups = Array.from({ length: QUERIES }, next);
    const answers: Rows[] = [];
    for (const { ask, rates, times } of sides) {
      const { ms, result } = await timed(() => pLimit(clients).map(lookups, (lookup) => timed(() => ask(lookup))));
      answers.push(result.flatMap((each) => each.result));
      if (round === 0) continue;
      rates.push((1000 * QUERIES) / ms);
      times.push(...result.map((each) => each.ms));
    }
    checkEqual(answers[0] ?? [], answers[1] ?? []);
  }
  console.log(`\n${title}\n`);
  for (const { name, rates, times } of sides)
    console.log(
      `${name}: ${median(rates).toFixed()} a second, p50 ${median(times).toFixed(1)} ms, p99 ${quantile(times, 0.99).toFixed(1)} ms`,
    );
  const [ours = [], theirs = []] = sides.map(({ rates }) => rates);
  return median(ours.map((rate, round) => rate / (theirs[round] ?? Number.NaN)));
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
  const serve = [FILO, 'serve', '--port', '0', '--store', await flightsStore(folder, size)];
  await withServer(serve, ({ child, urls: [ours] }) =>
    withServer(['dist/bench/peers/duckdb-server.js'], async ({ urls: [theirs = ''] }) => {
      const ways = (cache: boolean): Record<'Filo' | 'DuckDB', Ask> => ({
        Filo: (lookup) => post(`${ours}/v1/query`, { sql: sqlOf('flights', lookup), cache }),
        DuckDB: (lookup) => post(theirs, { sql: sqlOf(`read_parquet(${pathOf(lookup.origin)})`, lookup) }),
      });
      const different = await race(
        `One-partition queries, all different, 4 clients, ${size.label}`,
        4,
        another,
        ways(false),
      );
      atLeast("Filo's rate over DuckDB's", different, 0.75);
      const ten = Array.from({ length: 10 }, another);
      const oneOfTen = (): Lookup => ten[Math.floor(Math.random() * ten.length)] as Lookup;
      atLeast(
        "Filo's rate over DuckDB's",
        await race(`Ten repeated queries, 8 clients, ${size.label}`, 8, oneOfTen, ways(true)),
        3,
      );
      atMost('peak memory in GB of the server', peakBytes(child) / 1e9, 1.5);
    }),
  );
}
