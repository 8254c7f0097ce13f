// A 1% sample and a covering projection, each beside the exact scan of the same table in a store that has neither.
import { deepStrictEqual } from 'node:assert';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { formatRecords, writeFlights } from '#cli';
import { type Database, open, type Result } from '#filo';
import { median, timed } from './measure.ts';
import { printTarget } from './report.ts';

const QUERIES = {
  'by origin': 'SELECT origin, count(*), avg(delay) FROM flights GROUP BY origin ORDER BY origin',
  'top destinations':
    "SELECT destination, sum(distance) AS miles FROM flights WHERE origin <> 'ORD' GROUP BY destination ORDER BY miles DESC LIMIT 20",
  'by month':
    "SELECT date_trunc('month', date) AS month, count(*), avg(delay) FROM flights GROUP BY month ORDER BY month",
  'top routes': 'SELECT origin, destination, count(*) AS n FROM flights GROUP BY ALL ORDER BY n DESC, 1, 2 LIMIT 20',
};

const SETUP = {
  sample: "CREATE SAMPLE TABLE s OPTIONS (baseTable 'flights', qcs 'origin', fraction '0.01')",
  projection:
    "CREATE PROJECTION p AS SELECT origin, destination, date_trunc('month', date), avg(delay), sum(distance) FROM flights GROUP BY ALL",
};

async function compare(plain: Database, db: Database, kind: keyof typeof SETUP, sql: string) {
  const times: [number[], number[]] = [[], []];
  const rounded = ({ rows }: Result) =>
    rows.map((row) => row.map((value) => (typeof value === 'number' ? value.toPrecision(12) : value)));
  for (let round = -5; round < 21; round++) {
    const exact = await timed(() => plain.sql(sql, { cache: false }));
    const short = await timed(() =>
      db.sql(kind === 'sample' ? `${sql} WITH ERROR BEHAVIOR 'do_nothing'` : sql, { cache: false }),
    );
    deepStrictEqual([short.result.stats[kind], short.result.rows.length > 5], [kind[0], true]);
    if (kind === 'projection') deepStrictEqual(rounded(short.result), rounded(exact.result));
    if (round >= 0) for (const [side, { ms }] of [exact, short].entries()) times[side]?.push(ms);
  }
  const [exactMs, ms] = times.map(median) as [number, number];
  return {
    'exact ms': Math.round(exactMs),
    ms: Number(ms.toFixed(1)),
    'times faster': Number((exactMs / ms).toFixed(1)),
  };
}

export async function benchShortcuts(folder: string): Promise<void> {
  const [file, first, second] = ['flights-30m.parquet', 'plain', 'shortcuts'].map((name) => join(folder, name)) as [
    string,
    string,
    string,
  ];
  await writeFlights(file, 10);
  const plain = await open(first);
  await plain.importFiles('flights', [file], { create: true, rowKeys: ['id'], partitionKeys: ['origin'], flush: true });
  cpSync(first, second, { recursive: true });
  const db = await open(second);
  const records = [];
  for (const kind of ['sample', 'projection'] as const) {
    const built = Math.round((await timed(() => db.sql(SETUP[kind]))).ms);
    for (const [query, sql] of Object.entries(QUERIES))
      records.push({ from: kind, 'built in ms': built, query, ...(await compare(plain, db, kind, sql)) });
  }
  await Promise.all([plain.close(), db.close()]);
  console.log(`\nGroups of 30,000,000 flights\n\n${formatRecords(records)}`);
  for (const kind of Object.keys(SETUP)) {
    const least = Math.min(...records.filter(({ from }) => from === kind).map((record) => record['times faster']));
    printTarget(`a ${kind} is at least 10 times faster on each`, String(least), least >= 10);
  }
}
