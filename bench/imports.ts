// A file with inferred types, in a process of its own, beside DuckDB sorting it into Parquet with no memory limit.
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { literal } from '../packages/core/src/duckdb/sql-text.ts';
import { flightsFile, type Size } from './flights.ts';
import { checkEqual, combined, type Rows, type Times, timed } from './measure.ts';
import { rowsOf, withDuckDB } from './peers/duckdb.ts';
import { atMost, printComparisons } from './report.ts';

async function importBoth(folder: string, file: string): Promise<Times & { peakBytes: number }> {
  const [store, sorted] = [join(folder, 'import'), join(folder, 'sorted.parquet')];
  const output = execFileSync(process.execPath, ['dist/bench/import-process.js', store, file], { encoding: 'utf8' });
  const { ms: filoMs, peakBytes, answer }: { ms: number; peakBytes: number; answer: Rows } = JSON.parse(output);
  const peerMs = await withDuckDB(async (peer) => {
    const { ms } = await timed(() =>
      peer.run(`COPY (FROM ${literal(file)} ORDER BY origin, id) TO ${literal(sorted)} (COMPRESSION zstd)`),
    );
    checkEqual(
      answer,
      await rowsOf(peer, `SELECT count(*), sum(delay), count(DISTINCT origin), max(date) FROM ${literal(sorted)}`),
    );
    return ms;
  });
  for (const path of [store, sorted]) rmSync(path, { recursive: true });
  return { filoMs, peerMs, peakBytes };
}

export async function benchImports(folder: string, size: Size): Promise<void> {
  for (const name of ['csv', 'parquet'] as const) {
    const runs = [];
    while (runs.length < (size.copies > 1 ? 1 : 5)) runs.push(await importBoth(folder, await flightsFile(size, name)));
    const ratio = printComparisons(`Importing ${size.label}`, [{ name, ...combined(runs) }]);
    if (name === 'csv') atMost('ratio', ratio, 1.75);
    atMost('peak memory in GB', Math.max(...runs.map(({ peakBytes }) => peakBytes)) / 1e9, 1.5);
  }
}
