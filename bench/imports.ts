// A file with inferred types, sent to a new `filo serve`, beside DuckDB sorting it into Parquet with no memory limit.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { literal } from '#core';
import type { Database } from '#filo';
import { flightsFile, fresh, keysOf, type Size, withFilo, withServedFilo } from './flights.ts';
import { checkEqual, combined, type Times, timed } from './measure.ts';
import { rowsOf, withDuckDB } from './peers/duckdb.ts';
import { atMost, printComparisons } from './report.ts';
import { peakBytes } from './servers.ts';

const check = (table: string): string => `SELECT count(*), sum(delay), count(DISTINCT origin), max(date) FROM ${table}`;

async function importBoth(folder: string, file: string, db: Database, dataset: string): Promise<Times> {
  const sorted = join(folder, 'sorted.parquet');
  const { ms: filoMs } = await timed(() => db.importFiles(dataset, [file], { create: true, ...keysOf(), flush: true }));
  const peerMs = await withDuckDB(async (peer) => {
    const { ms } = await timed(() =>
      peer.run(`COPY (FROM ${literal(file)} ORDER BY origin, id) TO ${literal(sorted)} (COMPRESSION zstd)`),
    );
    checkEqual(await fresh(db, check(dataset)), await rowsOf(peer, check(literal(sorted))));
    return ms;
  });
  rmSync(sorted);
  return { filoMs, peerMs };
}

/** A server's first import, and its second. */
const importTwice = (folder: string, file: string) =>
  withServedFilo(folder, undefined, async (db, { child }) => ({
    first: await importBoth(folder, file, db, 'flights'),
    warm: await importBoth(folder, file, db, 'again'),
    peakBytes: peakBytes(child),
  }));

const SPOILED_ROWS = 300_000;
const BAD_ROWS = 10;
const COLUMNS = Object.entries({ id: 'long', ts: 'timestamp', n: 'int', x: 'double' }).map(([name, type]) => ({
  name,
  type,
}));

/** Rows of which some have a number that is too large for its column. In CSV, half of those open a quote instead. */
async function writeRows(path: string, format: string, badRows: number): Promise<void> {
  const isBad = `id % ${SPOILED_ROWS / BAD_ROWS} = 7000 AND ${badRows > 0}`;
  await withDuckDB((peer) =>
    peer.run(`COPY (SELECT id, TIMESTAMP '2026-01-01' + to_seconds(id) AS ts,
      CASE WHEN ${isBad} THEN 10000000000 + id // ${SPOILED_ROWS / BAD_ROWS} % 2 ELSE id % 200 END AS n, id / 8 AS x
      FROM range(${SPOILED_ROWS}) AS t(id)) TO ${literal(path)} (FORMAT ${format})`),
  );
  if (format === 'csv') writeFileSync(path, readFileSync(path, 'utf8').replaceAll(',10000000001,', ',"1,'));
}

async function loadMs(folder: string, source: string, badRows: number): Promise<number> {
  const options = { create: true, columns: COLUMNS, rowKeys: ['id'], skipBadRows: badRows > 0 };
  const { ms, result } = await withFilo(folder, undefined, (db) => timed(() => db.importFiles('t', [source], options)));
  checkEqual([[result.rows, result.rejected?.length ?? 0]], [[SPOILED_ROWS - badRows, badRows]]);
  return ms;
}

async function benchBadRows(folder: string): Promise<void> {
  const comparisons = [];
  for (const name of ['csv', 'json', 'parquet']) {
    const [clean, spoiled] = [join(folder, `clean.${name}`), join(folder, `spoiled.${name}`)];
    await writeRows(clean, name, 0);
    await writeRows(spoiled, name, BAD_ROWS);
    const runs: Times[] = [];
    while (runs.length < 5)
      runs.push({ filoMs: await loadMs(folder, spoiled, BAD_ROWS), peerMs: await loadMs(folder, clean, 0) });
    comparisons.push({ name, ...combined(runs) });
  }
  printComparisons(`Importing ${SPOILED_ROWS} rows of which ${BAD_ROWS} are bad`, comparisons, 'clean');
  atMost('worst ratio', Math.max(...comparisons.map(({ filoMs, peerMs }) => filoMs / peerMs)), 2);
}

export async function benchImports(folder: string, size: Size): Promise<void> {
  for (const name of ['csv', 'parquet'] as const) {
    const runs = [];
    while (runs.length < (size.copies > 1 ? 1 : 5)) runs.push(await importTwice(folder, await flightsFile(size, name)));
    const [first, warm] = [combined(runs.map((run) => run.first)), combined(runs.map((run) => run.warm))];
    printComparisons(`Importing ${size.label} over HTTP`, [
      { name: `${name}, a server's first`, ...first },
      { name: `${name}, its second`, ...warm },
    ]);
    if (name === 'csv') atMost("ratio of a server's first", first.filoMs / first.peerMs, 1.75);
    atMost('peak memory in GB', Math.max(...runs.map(({ peakBytes }) => peakBytes)) / 1e9, 1.5);
  }
  if (size.copies === 1) await benchBadRows(folder);
}
