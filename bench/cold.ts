// What a new process costs: the start of the command, a first query, and the memory of a server.
import { execFileSync } from 'node:child_process';
import { literal } from '#core';
import { open } from '#filo';
import { flightsFile, flightsStore, fresh, type Size, withServedFilo } from './flights.ts';
import { type Rows, sideBySide } from './measure.ts';
import { rowsOf, withDuckDB } from './peers/duckdb.ts';
import { FULL_SCANS, GROUP_BY, PARTITION_FILTERS } from './queries.ts';
import { atMost, type Comparison, printComparisons } from './report.ts';
import { FILO, peakBytes } from './servers.ts';

const BARE_DUCKDB = `const { DuckDBInstance } = await import('@duckdb/node-api');
  console.log(JSON.stringify(await (await (await (await DuckDBInstance.create()).connect()).run('SELECT 1 AS n')).getRowObjects()))`;

const printed = async (...args: string[]): Promise<Rows> => [
  [execFileSync(process.execPath, args, { encoding: 'utf8' })],
];

export async function benchStart(): Promise<void> {
  const times = await sideBySide(
    11,
    () => printed(FILO, 'sql', '--store', 'memory:', '--format', 'json', 'SELECT 1 AS n'),
    () => printed('--input-type=module', '--eval', BARE_DUCKDB),
  );
  printComparisons('A new process that runs SELECT 1', [{ name: 'filo sql', ...times }]);
}

async function onceOpened(store: string, sql: string): Promise<Rows> {
  const db = await open(store);
  return fresh(db, sql).finally(() => db.close());
}

export async function benchCold(folder: string, size: Size): Promise<void> {
  const [file, store] = [literal(await flightsFile(size)), await flightsStore(folder, size)];
  const comparisons: Comparison[] = [];
  for (const [name, sql] of Object.entries({
    'group by destination': GROUP_BY,
    'one partition': PARTITION_FILTERS['= the largest'] ?? '',
  })) {
    const peer = () => withDuckDB((duckdb) => rowsOf(duckdb, sql.replace('flights', file)));
    comparisons.push({ name, ...(await sideBySide(size.rounds, () => onceOpened(store, sql), peer, 1)) });
  }
  printComparisons(`Opening, one query with nothing cached, and closing, ${size.label}`, comparisons);

  await withServedFilo(folder, store, async (db, { child }) => {
    for (let round = 0; round < size.rounds; round++)
      await Promise.all(Object.values({ ...FULL_SCANS, ...PARTITION_FILTERS }).map((sql) => fresh(db, sql)));
    atMost('peak memory in GB of a server that runs all the scans at once', peakBytes(child) / 1e9, 1.5);
  });
}
