import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Database } from '#core';
import { count, duration, summary } from '#explore';
import { withProgress } from '../progress.ts';
import { formatTable } from '../table.ts';
import { writeFlights } from './flights-data.ts';
import { heading } from './heading.ts';

const DATASET = 'demo.flights';
const BATCH_ROWS = 2000;
/** The airports whose delays get corrected, and the delay above which they do. */
const AIRPORTS = "('SFO', 'ORD', 'BOS')";
const CAP_MINUTES = 60;

const delays = (
  at = '',
): string => `SELECT origin, count(*) AS flights, round(avg(delay), 2) AS avg_delay, max(delay) AS max_delay
FROM ${DATASET}${at} WHERE origin IN ${AIRPORTS} GROUP BY origin ORDER BY origin`;

const WORST = `SELECT origin, count(*) AS flights, count(*) FILTER (delay > ${CAP_MINUTES}) AS over_an_hour
FROM ${DATASET} GROUP BY origin ORDER BY flights DESC LIMIT 4`;

async function show(db: Database, sql: string): Promise<void> {
  const { columns, rows, stats } = await db.sql(sql);
  console.log(`${sql}\n\n${formatTable(columns, rows)}(${summary(stats)})\n`);
}

async function load(db: Database): Promise<number> {
  const folder = await mkdtemp(join(tmpdir(), 'filo-demo-'));
  try {
    const path = join(folder, 'flights.parquet');
    await writeFlights(path);
    await db.sql(`DROP TABLE IF EXISTS ${DATASET}`);
    const startedMs = performance.now();
    const options = { create: true, rowKeys: ['id'], partitionKeys: ['origin'], flush: true };
    const { rows, commit } = await withProgress((onProgress) =>
      db.importFiles(DATASET, [path], { ...options, onProgress }),
    );
    console.log(
      `${count(rows)} rows in ${duration(performance.now() - startedMs)}, partitioned by origin, with the row key id\n`,
    );
    return commit;
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

async function streamCorrections(db: Database): Promise<void> {
  const late = await db.sql(
    `SELECT * FROM ${DATASET} WHERE origin IN ${AIRPORTS} AND delay > ${CAP_MINUTES} ORDER BY date`,
  );
  const corrections = late.rows.map((row) => ({
    ...Object.fromEntries(late.columns.map(({ name }, index) => [name, row[index]])),
    delay: CAP_MINUTES,
  }));
  for (let start = 0; start < corrections.length; start += BATCH_ROWS) {
    const startedMs = performance.now();
    const { rows, commit } = await db.write(DATASET, corrections.slice(start, start + BATCH_ROWS));
    const written = `commit ${commit}: ${count(rows)} rows upserted in ${duration(performance.now() - startedMs)}`;
    const left = await db.sql(`SELECT count(*) FROM ${DATASET} WHERE origin IN ${AIRPORTS} AND delay > ${CAP_MINUTES}`);
    console.log(`${written}; ${count(Number(left.rows[0]?.[0]))} left to correct (${summary(left.stats)})`);
  }
  console.log();
}

export async function demo(db: Database): Promise<void> {
  heading('1. Load 3,000,000 real US flights');
  const loaded = await load(db);
  await show(db, delays());
  await show(db, WORST);
  heading(`2. Stream in made-up corrections: no delay at these three airports was over ${CAP_MINUTES} minutes`);
  await streamCorrections(db);
  heading('3. Queries show them at once, before any flush: the same flights, with new delays');
  await show(db, delays());
  await show(db, WORST);
  heading('4. Flush. The answer stays the same, and the old one is still there to read');
  await db.flush(DATASET);
  await show(db, delays());
  await show(db, delays(` AT (COMMIT => ${loaded})`));
  console.log(`The data is in ${DATASET}. Try: npx filo sql "SELECT * FROM ${DATASET} LIMIT 5"`);
}
