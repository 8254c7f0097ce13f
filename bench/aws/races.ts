import { strictEqual } from 'node:assert';
import { awsStore } from '#aws/store';
import { formatRecords } from '#cli';
import { Engine } from '#core/spi';
import { printTarget } from '../report.ts';

const SECONDS = 10;

/** Each writer is an engine of its own, which commits one row after another to the same dataset. */
async function race(store: string, writers: number) {
  const engines = await Promise.all(
    Array.from({ length: writers }, () => Engine.start(awsStore(store), { autoMaintenance: false })),
  );
  const dataset = `race${writers}`;
  await engines[0]?.sql(`CREATE TABLE ${dataset} (n INT)`);
  const startedMs = performance.now();
  let slowestMs = 0;
  const commits = await Promise.all(
    engines.map(async (db) => {
      let n = 0;
      for (let nowMs = startedMs; nowMs < startedMs + SECONDS * 1000; n++) {
        await db.write(dataset, [{ n }]);
        [slowestMs, nowMs] = [Math.max(slowestMs, performance.now() - nowMs), performance.now()];
      }
      return n;
    }),
  );
  const total = commits.reduce((a, b) => a + b);
  const rate = total / ((performance.now() - startedMs) / 1000);
  strictEqual((await engines[0]?.describe(dataset))?.memtableRows, total);
  await Promise.all(engines.map((db) => db.close()));
  return {
    writers,
    'commits a second': Math.round(rate),
    'fewest of one': Math.min(...commits),
    most: Math.max(...commits),
    'slowest ms': Math.round(slowestMs),
  };
}

export async function benchRaces(store: string): Promise<void> {
  const [alone, crowd] = [await race(store, 1), await race(store, 16)];
  console.log(`Racing writers\n\n${formatRecords([alone, crowd])}`);
  const [ratio, fairness] = [
    crowd['commits a second'] / alone['commits a second'],
    crowd['fewest of one'] / crowd.most,
  ];
  printTarget("16 writers reach half of one writer's rate", ratio.toFixed(2), ratio >= 0.5);
  printTarget(
    'none starves: the last has a quarter of the commits of the first',
    fairness.toFixed(2),
    fairness >= 0.25,
  );
}
