// The peak memory of one `filo serve` that loads the orders, and is then written and read at once.
import { withServedFilo } from '../flights.ts';
import { atMost } from '../report.ts';
import { peakBytes } from '../servers.ts';
import { Batches, groupBy, lookup, ordersFile } from './data.ts';

export async function benchOrdersMemory(folder: string, rows: number): Promise<void> {
  const [file, paths] = [await ordersFile(rows), await new Batches(folder, rows).next(120, 10_000)];
  console.log(`\nThe memory of a server with ${rows / 1e6}M live orders\n`);
  await withServedFilo(folder, undefined, async (db, { child }) => {
    await db.importFiles('orders', [file], { create: true, rowKeys: ['id'], flush: true });
    atMost('peak GB after the load', peakBytes(child) / 1e9, 1.5);
    for (const [index, path] of paths.entries()) {
      const queries = [lookup(index), ...(index % 5 === 0 ? [groupBy(0), groupBy(index)] : [])];
      await Promise.all([db.importFiles('orders', [path]), ...queries.map((sql) => db.sql(sql))]);
    }
    await db.flush('orders');
    atMost('peak GB after 120 writes of 10,000 rows beside queries, and the flush', peakBytes(child) / 1e9, 1.5);
  });
}
