// Scans after 3% of the rows were replaced, beside ClickHouse's ReplacingMergeTree with FINAL.
import { join } from 'node:path';
import { literal } from '#core';
import type { Database } from '#filo';
import { flightsFile, flightsStore, fresh, type Size, withFilo } from './flights.ts';
import { combined, inTurn, type Times } from './measure.ts';
import { type ClickHouse, flightsTable, withClickHouse } from './peers/clickhouse.ts';
import { withDuckDB } from './peers/duckdb.ts';
import { FULL_SCANS, GROUP_BY } from './queries.ts';
import { atMost, printComparisons } from './report.ts';
import { compareQueries } from './scans.ts';

const TRIALS = 5;

/** The first query after the write, on a table that was warm before it. */
async function firstQuery(db: Database, peer: ClickHouse, corrections: string, flush: boolean): Promise<Times> {
  peer.run('SYSTEM START MERGES flights');
  peer.run('OPTIMIZE TABLE flights FINAL SETTINGS optimize_skip_merged_partitions = 1');
  // A merge would end what is being measured.
  peer.run('SYSTEM STOP MERGES flights');
  for (const _ of [1, 2]) await Promise.all([fresh(db, GROUP_BY), peer.rows(GROUP_BY)]);
  peer.run(`INSERT INTO flights SELECT * FROM file(${literal(corrections)}, Parquet)`);
  await db.importFiles('flights', [corrections], { flush });
  return inTurn(
    () => fresh(db, GROUP_BY),
    () => peer.rows(GROUP_BY),
  );
}

export async function benchReplaced(folder: string, size: Size): Promise<void> {
  const [file, store] = [literal(await flightsFile(size)), await flightsStore(folder, size)];
  const corrections = join(folder, 'corrections.parquet');
  // They are spread over every partition and row group.
  await withDuckDB((duckdb) =>
    duckdb.run(
      `COPY (SELECT * REPLACE (delay + 1 AS delay) FROM read_parquet(${file}) WHERE hash(id) % 100 < 3) TO ${literal(corrections)}`,
    ),
  );
  await withClickHouse(folder, async (peer) => {
    peer.run(flightsTable(false));
    peer.run(`INSERT INTO flights SELECT * FROM file(${file}, Parquet)`);
    for (const flush of [false, true]) {
      const firsts: Times[] = [];
      const title = `3% of the rows replaced, ${flush ? 'flushed' : 'unflushed'}, ${size.label}`;
      const trial = async (db: Database): Promise<void> => {
        if (firsts.push(await firstQuery(db, peer, corrections, flush)) < (size.copies > 1 ? 1 : TRIALS)) return;
        const comparisons = await compareQueries(FULL_SCANS, size.rounds, db, peer.rows);
        atMost('geometric mean', printComparisons(`Scans with ${title}`, comparisons, 'ClickHouse'), 0.4);
      };
      while (firsts.length < (size.copies > 1 ? 1 : TRIALS))
        await withFilo(folder, store, trial, { autoMaintenance: false });
      const first = [{ name: 'group by destination', ...combined(firsts) }];
      atMost('ratio', printComparisons(`The first query with ${title}`, first, 'ClickHouse'), 1);
    }
  });
}
