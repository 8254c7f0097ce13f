import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { formatRecords } from '#cli';
import { open } from '#filo';
import { printTarget } from './report.ts';

const [PERIODS, PERIOD_MS] = [6, 10 * 60_000];
const COMMIT_EVERY_MS = 200;
const KEYS = 5000;

function megabytesIn(folder: string): number {
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  return (
    names.reduce((total, name) => total + (statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0), 0) / 1e6
  );
}

/** An hour of small upserts and queries over a fixed set of keys, so that nothing has a reason to grow. */
export async function benchHour(folder: string): Promise<void> {
  setFlagsFromString('--expose-gc');
  const collectGarbage: () => void = runInNewContext('gc');
  const [store, tempDir] = [join(folder, 'hour'), join(folder, 'cache')];
  const db = await open(store, { tempDir, vacuumGraceMs: 60_000 });
  await db.sql("CREATE TABLE t (k INT PRIMARY KEY, v LONG) OPTIONS (partition_keys ':hash k 8', history '2m')");
  const samples = [];
  const startedMs = Date.now();
  let commits = 0;
  for (let period = 1; period <= PERIODS; period++) {
    for (; Date.now() < startedMs + period * PERIOD_MS; commits++) {
      await db.write(
        't',
        Array.from({ length: 10 }, (_, n) => ({ k: (commits * 37 + n * 501) % KEYS, v: commits })),
      );
      if (commits % 5 === 0) await db.sql(`SELECT count(*), max(v) FROM t WHERE v <> ${commits}`);
      await setTimeout(Math.max(0, startedMs + commits * COMMIT_EVERY_MS - Date.now()));
    }
    await db.flush('t');
    collectGarbage();
    const { heapUsed, rss } = process.memoryUsage();
    const sizes = {
      'heap MB': heapUsed / 1e6,
      'process MB': rss / 1e6,
      descriptors: readdirSync('/dev/fd').length,
      'cache MB': megabytesIn(tempDir),
      'store MB': megabytesIn(store),
    };
    samples.push({ minute: period * 10, commits, sizes });
  }
  await db.close();
  const rounded = (sizes: object) =>
    Object.fromEntries(Object.entries(sizes).map(([name, size]) => [name, Number(size.toFixed(1))]));
  console.log(
    `\nAn hour of small commits\n\n${formatRecords(samples.map(({ sizes, ...when }) => ({ ...when, ...rounded(sizes) })))}`,
  );
  const [half, end] = [samples[PERIODS / 2 - 1]?.sizes, samples.at(-1)?.sizes];
  for (const name of ['heap MB', 'process MB', 'descriptors', 'cache MB'] as const) {
    const growth = Number(end?.[name]) / Number(half?.[name]);
    printTarget(`${name} grow under 15% in the second half`, growth.toFixed(2), growth < 1.15);
  }
}
