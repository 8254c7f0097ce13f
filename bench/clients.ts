// `filo serve` in a process of its own, through its Postgres port, HTTP and Spark.
import { type ChildProcess, execFileSync } from 'node:child_process';
import { once } from 'node:events';
import pg from 'pg';
import { open } from '#filo';
import { flightsFile, flightsStore, sizeOf } from './flights.ts';
import { sideBySide, timed } from './measure.ts';
import { printTarget } from './report.ts';
import { FILO, peakBytes, withServer } from './servers.ts';

/** It reads the clock, so that neither side reuses an answer. */
const SMALL = 'SELECT count(*)::INT, max(delay)::INT FROM flights WHERE origin = $1 HAVING now() IS NOT NULL';

const peakMb = (server: ChildProcess): number => peakBytes(server) / 1e6;

async function streamed(client: pg.Client, rows: number): Promise<number> {
  const query = client.query(new pg.Query(`SELECT * FROM flights LIMIT ${rows}`));
  let count = 0;
  query.on('row', () => count++);
  await once(query, 'end');
  if (count !== rows) throw new Error(`${count} rows came, not ${rows}`);
  return count;
}

async function benchWire(server: ChildProcess, url: string, pgUrl: string): Promise<void> {
  const [client, remote] = [new pg.Client(`${pgUrl.replace('//', '//filo@')}/filodb`), await open(url)];
  await client.connect();
  const { filoMs: wireMs, peerMs: httpMs } = await sideBySide(
    201,
    async () => (await client.query({ text: SMALL, values: ['SFO'], rowMode: 'array' })).rows,
    async () => (await remote.sql(SMALL, { params: ['SFO'] })).rows,
  );
  console.log(
    `\nA query of one partition: ${wireMs.toFixed(1)} ms over the Postgres port, ${httpMs.toFixed(1)} ms over HTTP`,
  );
  printTarget('at most 1.2 times its HTTP time', (wireMs / httpMs).toFixed(2), wireMs <= 1.2 * httpMs);
  const peaks = [peakMb(server)];
  for (const rows of [1_000_000, 3_000_000]) {
    const { ms } = await timed(() => streamed(client, rows));
    peaks.push(peakMb(server));
    console.log(
      `${rows} rows in ${Math.round(ms)} ms; the server's peak went from ${peaks.slice(-2).map(Math.round).join(' to ')} MB`,
    );
  }
  const [, million = 0, more = 0] = peaks;
  printTarget('three times the rows take under a fifth more memory', (more / million).toFixed(2), more < 1.2 * million);
  await client.end();
}

export async function benchClients(folder: string): Promise<void> {
  const [file, store] = [await flightsFile(sizeOf(1)), await flightsStore(folder, sizeOf(1))];
  const serve = [FILO, 'serve', '--store', store, '--port', '0', '--pg-port', '0'];
  await withServer(serve, async ({ child, urls: [url = '', pgUrl = ''] }) => {
    await benchWire(child, url, pgUrl);
    const env = { ...process.env, PYTHONPATH: 'packages/spark', SPARK_LOCAL_IP: '127.0.0.1' };
    execFileSync(process.execPath, ['scripts/python.mjs', '-B', 'bench/spark.py', url, file], {
      env,
      stdio: ['ignore', 'inherit', 'ignore'],
    });
  });
}
