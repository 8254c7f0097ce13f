// One group-by, asked again after each small append. Filo may reuse what it has worked out.
import { join } from 'node:path';
import { literal } from '#core';
import { flightsFile, flightsStore, type Size, withFilo } from './flights.ts';
import { combined, inTurn, type Times, total } from './measure.ts';
import { rowsOf, withDuckDB } from './peers/duckdb.ts';
import { GROUP_BY } from './queries.ts';
import { atMost, printComparisons } from './report.ts';

const [WARM_UP, APPENDS, ROWS] = [5, 64, 1000];

export async function benchAppends(folder: string, size: Size): Promise<void> {
  const [file, added] = [`read_parquet(${literal(await flightsFile(size))})`, join(folder, 'added.parquet')];
  const times: Times[] = [];
  await withFilo(folder, await flightsStore(folder, size), (db) =>
    withDuckDB(async (peer) => {
      await peer.run(
        `CREATE TABLE added AS FROM ${file} LIMIT 0; CREATE VIEW flights AS FROM ${file} UNION ALL FROM added`,
      );
      for (let first = 0; first < (WARM_UP + APPENDS) * ROWS; first += ROWS) {
        const rows = `SELECT * REPLACE (id + ${size.rows} AS id) FROM ${file} WHERE id >= ${first} AND id < ${first + ROWS}`;
        await peer.run(`COPY (${rows}) TO ${literal(added)}; INSERT INTO added ${rows}`);
        await db.importFiles('flights', [added]);
        times.push(
          await inTurn(
            async () => (await db.sql(GROUP_BY)).rows,
            () => rowsOf(peer, GROUP_BY),
          ),
        );
      }
    }),
  );
  // The mean, since it counts the queries that merge the memtable's batches.
  const mean = combined(times.slice(WARM_UP), (values) => total(values) / values.length);
  const ratio = printComparisons(`The same group-by after each append of ${ROWS} rows, ${size.label}`, [
    { name: 'mean', ...mean },
  ]);
  atMost('ratio', ratio, size.copies > 1 ? 0.1 : 0.5);
}
