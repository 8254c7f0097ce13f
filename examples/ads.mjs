// Ad analytics. A continuous query adds up a stream by the second, and a sample answers with error bounds.
import { open } from 'filodb-serverless';

const db = await open(process.argv[2] ?? 'memory:');
await db.sql(`
  DROP TABLE IF EXISTS impressions;
  DROP TABLE IF EXISTS per_second;
  CREATE STREAM TABLE impressions (shown TIMESTAMP, publisher STRING, geo STRING, bid DOUBLE);
  CREATE TABLE per_second (second TIMESTAMP, publisher STRING, geo STRING, imps LONG, spend DOUBLE);
  CREATE CONTINUOUS QUERY rollup_ads INTO per_second AS
    SELECT window_start, publisher, geo, count(*), sum(bid)
    FROM impressions WINDOW (DURATION 1 SECONDS) GROUP BY ALL;
  CREATE SAMPLE TABLE some_seconds OPTIONS (baseTable 'per_second', qcs 'geo', fraction '0.05')`);

// A minute of made-up impressions, 1,000 a second.
const startMs = Date.now() - 60_000;
const impressions = Array.from({ length: 60_000 }, (_, n) => ({
  shown: startMs + n,
  publisher: `publisher${n % 47}`,
  geo: ['CA', 'CA', 'CA', 'NY', 'NY', 'TX'][n % 6],
  bid: Math.random(),
}));
await db.write('impressions', impressions);
// The query runs by itself within a second. A flush waits for it.
await db.flush('impressions');

const exact = await db.sql('SELECT geo, sum(imps), sum(spend) FROM per_second GROUP BY geo ORDER BY geo');
const estimated = await db.sql(`
  SELECT geo, sum(spend) AS total, absolute_error(total) FROM per_second GROUP BY geo ORDER BY geo WITH ERROR 0.2`);
for (const [index, [geo, imps, spend]] of exact.rows.entries()) {
  const [, total, error] = estimated.rows[index];
  console.log(
    `${geo}: ${imps} impressions, spend ${spend.toFixed()}, estimated ${total.toFixed()} ± ${error.toFixed()}`,
  );
}
await db.close();
