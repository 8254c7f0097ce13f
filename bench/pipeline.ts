// The ads pipeline at 20 times the 5,000 events a second of SnappyData's example, with the events made on the same cores.
import { strictEqual } from 'node:assert';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { adsPipeline, formatRecords, liveImpressions } from '#cli';
import { type Database, open } from '#filo';
import { median } from './measure.ts';
import { printTarget } from './report.ts';

const EVENTS_PER_SECOND = 100_000;
const BATCH_MS = 200;
const [PARTS, PART_MS] = [4, 30_000];

/** Returns how many of the events have a geo. */
async function feed(db: Database, startMs: number): Promise<number> {
  let known = 0;
  const endMs = startMs + PARTS * PART_MS;
  for await (const batch of liveImpressions(EVENTS_PER_SECOND, BATCH_MS, startMs, (atMs) => atMs < endMs)) {
    await db.write('adImpressionStream', batch);
    known += batch.filter(({ geo }) => geo !== 'unknown').length;
  }
  return known;
}

export async function benchPipeline(folder: string): Promise<void> {
  const db = await open(join(folder, 'pipeline'));
  // Short enough that events expire for most of the run.
  await db.sql(adsPipeline("retention '30s'"));
  const subscription = await db.subscribe('adsPerSecond', { pollMs: 100 });
  const lastHeardMs = new Map<number, number>();
  const listening = (async () => {
    for await (const { end } of subscription) lastHeardMs.set(Date.parse(end), Date.now());
  })();
  const startMs = Math.ceil(Date.now() / 1000) * 1000;
  const known = await feed(db, startMs);
  const rate = (EVENTS_PER_SECOND * PARTS * PART_MS) / (Date.now() - startMs);
  await db.flush('adImpressionStream');
  await setTimeout(500);
  strictEqual((await db.sql('SELECT sum(imps) FROM aggrAdImpressions')).rows[0]?.[0], known);
  await db.close();
  await listening;

  const parts = Array.from({ length: PARTS }, (_, part) => {
    const lags = [...lastHeardMs].flatMap(([endMs, heardMs]) =>
      Math.ceil((endMs - startMs) / PART_MS) === part + 1 ? heardMs - endMs : [],
    );
    return {
      seconds: `to ${((part + 1) * PART_MS) / 1000}`,
      'median lag ms': median(lags),
      'worst lag ms': Math.max(...lags),
    };
  });
  console.log(`\nFrom the end of a window to a subscriber's hearing of its last rows\n\n${formatRecords(parts)}`);
  const [first = 0, ...later] = parts.map((part) => part['median lag ms']);
  printTarget(`${EVENTS_PER_SECOND} events a second`, rate.toFixed(0), rate > 0.99 * EVENTS_PER_SECOND);
  printTarget(
    'the median lag grows by less than a quarter of a window',
    `${Math.max(...later) - first} ms`,
    Math.max(...later) - first < 250,
  );
}
