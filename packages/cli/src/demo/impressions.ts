// Made-up ad impressions, and the pipeline that aggregates them by the second.
import { setTimeout } from 'node:timers/promises';

export interface Impression {
  time_stamp: number;
  publisher: string;
  advertiser: string;
  website: string;
  geo: string;
  bid: number;
  cookie: string;
}

const STATES =
  'CA TX FL NY PA IL OH GA NC MI NJ VA WA AZ TN MA IN MO MD WI CO MN SC AL LA KY OR OK CT UT IA NV AR MS KS NM NE ID WV HI NH ME MT RI DE SD ND AK VT WY';
const GEOS = [...STATES.split(' '), 'unknown'];

const names = (kind: string, count: number): string[] => Array.from({ length: count }, (_, index) => `${kind}${index}`);
const [PUBLISHERS, ADVERTISERS, WEBSITES, COOKIES] = [
  names('publisher', 50),
  names('advertiser', 30),
  names('website', 1000),
  names('cookie', 1000),
];

/** Spread evenly over the time from `startMs` to `endMs`. The first geos are the most common. */
export function impressions(count: number, startMs: number, endMs: number): Impression[] {
  const pick = (items: readonly string[], skew = 1): string =>
    items[Math.floor(items.length * Math.random() ** skew)] as string;
  return Array.from({ length: count }, (_, index) => ({
    time_stamp: Math.floor(startMs + ((endMs - startMs) * index) / count),
    publisher: pick(PUBLISHERS),
    advertiser: pick(ADVERTISERS),
    website: pick(WEBSITES),
    geo: pick(GEOS, 3),
    bid: Math.round(Math.random() * 100) / 100,
    cookie: pick(COOKIES),
  }));
}

/** Batches as they would happen. Each one's time is fixed beforehand, so a writer that falls behind shows as lag. */
export async function* liveImpressions(
  perSecond: number,
  batchMs: number,
  startMs: number,
  goesOn: (atMs: number) => boolean,
): AsyncIterable<Impression[]> {
  for (let atMs = startMs; goesOn(atMs); atMs += batchMs) {
    await setTimeout(Math.max(0, atMs + batchMs - Date.now()));
    yield impressions((perSecond * batchMs) / 1000, atMs, atMs + batchMs);
  }
}

export const AGGREGATION = `select min(time_stamp), publisher, geo, avg(bid) as avg_bid, count(*) as imps, count(distinct(cookie)) as uniques
from adImpressionStream window (duration 1 seconds, slide 1 seconds) where geo != 'unknown' group by publisher, geo`;

export const adsPipeline = (
  streamOptions = "retention '1h'",
): string => `create stream table adImpressionStream(time_stamp timestamp, publisher string, advertiser string,
  website string, geo string, bid double, cookie string) options(${streamOptions});
create table aggrAdImpressions(time_stamp timestamp, publisher string, geo string, avg_bid double, imps long, uniques long)
  using column options(buckets '11');
create sample table sampledAdImpressions
  options(baseTable 'aggrAdImpressions', qcs 'geo', fraction '0.03', strataReservoirSize '50');
create continuous query adsPerSecond into aggrAdImpressions as
${AGGREGATION};`;
