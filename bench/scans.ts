import { literal } from '#core';
import type { Database } from '#filo';
import { flightsFile, flightsStore, fresh, type Size, withFilo } from './flights.ts';
import { type Rows, sideBySide } from './measure.ts';
import { rowsOf, withDuckDB } from './peers/duckdb.ts';
import { FULL_SCANS, PARTITION_FILTERS } from './queries.ts';
import { atMost, type Comparison, printComparisons } from './report.ts';

export async function compareQueries(
  queries: Record<string, string>,
  rounds: number,
  db: Database,
  peer: (sql: string) => Promise<Rows>,
  warmUp?: number,
): Promise<Comparison[]> {
  const comparisons: Comparison[] = [];
  for (const [name, sql] of Object.entries(queries))
    comparisons.push({
      name,
      ...(await sideBySide(
        rounds,
        () => fresh(db, sql),
        () => peer(sql),
        warmUp,
      )),
    });
  return comparisons;
}

/** Filo in a folder, beside DuckDB on one zstd Parquet file of the same rows. */
export function benchScans(folder: string, size: Size): Promise<void> {
  return withDuckDB(async (peer) => {
    await peer.run(`CREATE VIEW flights AS FROM ${literal(await flightsFile(size))}`);
    const compare = async (db: Database, title: string, queries: Record<string, string>, most: number) => {
      const comparisons = await compareQueries(queries, size.rounds, db, (sql) => rowsOf(peer, sql));
      atMost('geometric mean', printComparisons(`${title}, ${size.label}`, comparisons), most);
    };
    await withFilo(folder, await flightsStore(folder, size), async (db) => {
      await compare(db, 'Filters on the partition key', PARTITION_FILTERS, 0.4);
      await compare(db, 'Warm full scans', FULL_SCANS, 1.1);
    });
    await withFilo(folder, await flightsStore(folder, size, 'by hash and day'), async (db) =>
      compare(db, `Warm full scans of ${(await db.analyze('flights')).partitions} partitions`, FULL_SCANS, 1.25),
    );
  });
}
