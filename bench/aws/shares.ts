import { deepStrictEqual } from 'node:assert';
import { copyFileSync } from 'node:fs';
import { awsStore } from '#aws/store';
import { formatRecords } from '#cli';
import { Engine, type WorkerPool } from '#core/spi';

const QUERY = 'SELECT destination, count(*), sum(delay) FROM flights GROUP BY destination ORDER BY destination';

/** How evenly a full scan spreads. Every worker starts cold, so its bytes are all that it needs. */
export async function benchShares(store: string): Promise<void> {
  const records = [];
  let expected: unknown;
  for (const workers of [1, 4, 16, 64]) {
    const fetched: number[] = [];
    const pool: WorkerPool = {
      async run(task, path, signal) {
        const worker = await Engine.start(awsStore(store));
        try {
          return await worker.runTask(task, signal, (result, bytesFetched) => {
            copyFileSync(result, path);
            fetched.push(bytesFetched);
            return { bytesFetched };
          });
        } finally {
          await worker.close();
        }
      },
    };
    const db = await Engine.start(awsStore(store), { workers, workerBytes: 1 }, undefined, { workers: pool });
    const { rows, stats } = await db.sql(QUERY, { cache: false }).finally(() => db.close());
    expected ??= rows;
    deepStrictEqual(rows, expected);
    records.push({
      workers,
      used: stats.workers,
      'MB fetched by all': Number((stats.bytesFetched / 1e6).toFixed(1)),
      'busiest, %': Number(((100 * Math.max(...fetched)) / stats.bytesFetched).toFixed(1)),
    });
  }
  console.log(`\nThe busiest worker's share of the bytes\n\n${formatRecords(records)}`);
}
