import { expect } from 'vitest';
import { AGGREGATION } from '../../dist/packages/cli/src/demo/impressions.js';
import { rows } from './databases.js';

export { adsPipeline, impressions } from '../../dist/packages/cli/src/demo/impressions.js';

const rounded = (found) =>
  found.map((row) => row.map((value) => (typeof value === 'number' ? value.toFixed(9) : value)));

/** The target is what its query gives over these events, and its sample estimates it. */
export async function expectAggregated(db, events) {
  await db.write('sent', events, { create: true, columns: (await db.describe('adImpressionStream')).columns });
  const plain = AGGREGATION.replace(/adImpressionStream window \(.*?\)/, 'sent');
  const expected = await rows(db, `${plain}, date_trunc('second', time_stamp) ORDER BY ALL`);
  expect(rounded(await rows(db, 'FROM aggrAdImpressions ORDER BY ALL'))).toEqual(rounded(expected));
  const top = 'SELECT geo, count(*) AS n FROM aggrAdImpressions GROUP BY geo ORDER BY n DESC, geo LIMIT 20';
  expect(await db.sql(`${top} WITH ERROR 0.20 CONFIDENCE 0.95`)).toMatchObject({
    rows: await rows(db, top),
    stats: { approximate: true },
  });
}

export const aggregatedEvents = async (db) => (await rows(db, 'SELECT sum(imps) FROM aggrAdImpressions'))[0][0];

export const withGeo = (events) => events.filter(({ geo }) => geo !== 'unknown').length;
