import { setTimeout } from 'node:timers/promises';
import type { Database } from '#core';
import { count, summary } from '#explore';
import { formatTable } from '../table.ts';
import { heading } from './heading.ts';
import { adsPipeline, liveImpressions } from './impressions.ts';

const IN_DEMO = { database: 'demo' };
const EVENTS_PER_SECOND = 20_000;
const BATCH_MS = 250;
const ROUND_MS = 3000;
const TOLERANCE = 'with error 0.20 confidence 0.95';

const QUERIES = [
  [
    'select geo, count(*) as adCount from aggrAdImpressions group by geo order by adCount desc, geo limit 20',
    TOLERANCE,
  ],
  [
    "select geo, sum(uniques) as totalUniques from aggrAdImpressions where publisher = 'publisher11'\ngroup by geo order by totalUniques desc, geo limit 20",
    `${TOLERANCE} behavior 'run_on_full_table'`,
  ],
] as const;

/** Writes events as they would happen, until the signal. Returns how many. */
async function feed(db: Database, stop: AbortSignal): Promise<number> {
  let events = 0;
  for await (const batch of liveImpressions(EVENTS_PER_SECOND, BATCH_MS, Date.now(), () => !stop.aborted))
    events += (await db.write('adImpressionStream', batch, IN_DEMO)).rows;
  return events;
}

async function compare(db: Database, sql: string, tolerance: string): Promise<void> {
  const [exact, estimate] = await Promise.all([db.sql(sql, IN_DEMO), db.sql(`${sql} ${tolerance}`, IN_DEMO)]);
  const columns = [
    ...exact.columns,
    ...estimate.columns.map(({ name, type }) => ({ name: `${name} with error`, type })),
  ];
  const rows = exact.rows.map((row, index) => [...row, ...(estimate.rows[index] ?? [null, null])]);
  const how = estimate.stats.approximate
    ? ''
    : ', on the full table, since the sample is still too small for that error';
  console.log(
    `${sql}\n[${tolerance}]\n\n${formatTable(columns, rows)}exact: ${summary(exact.stats)}\nwith error: ${summary(estimate.stats)}${how}\n`,
  );
}

async function watch(db: Database): Promise<void> {
  for (const round of [1, 2]) {
    await setTimeout(ROUND_MS);
    heading(
      `${round + 1}. The top 20 geos ${round > 1 ? 'again' : `while ${count(EVENTS_PER_SECOND)} impressions a second come in`}`,
    );
    for (const [sql, tolerance] of QUERIES) await compare(db, sql, tolerance);
  }
}

export async function demo(db: Database): Promise<void> {
  heading('1. A stream table, a continuous query over its windows, and a sample of the results');
  await db.sql('drop table if exists adImpressionStream; drop table if exists aggrAdImpressions', IN_DEMO);
  await db.sql(adsPipeline(), IN_DEMO);
  console.log(adsPipeline());
  const stop = new AbortController();
  const [events] = await Promise.all([feed(db, stop.signal), watch(db).finally(() => stop.abort())]);

  heading('4. Stop, and wait for the last windows');
  await db.flush('adImpressionStream', IN_DEMO);
  const totals = `select (select count(*) from adImpressionStream where geo != 'unknown'), sum(imps) from aggrAdImpressions`;
  const [known, aggregated] = ((await db.sql(totals, IN_DEMO)).rows[0] ?? []).map((value) => count(Number(value)));
  console.log(`${count(events)} impressions came in. ${known} have a geo, and the windows add up to ${aggregated}.`);
  console.log('Try: npx filo sql --database demo "SHOW CONTINUOUS QUERIES"');
}
