// Batches of JSON rows, a tenth of which repeat an earlier key. Every side syncs a batch before it takes the next.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { literal } from '#core';
import type { Database } from '#filo';
import { flightsFile, fresh, keysOf, type Size, withFilo } from './flights.ts';
import { checkEqual, median, quantile, timed } from './measure.ts';
import { flightsTable, withClickHouse } from './peers/clickhouse.ts';
import { rowsOf, withDuckDB } from './peers/duckdb.ts';
import { GROUP_BY, PARTITION_FILTERS } from './queries.ts';
import { atLeast } from './report.ts';

const [BATCH_ROWS, NEW_ROWS] = [10_000, 9000];
/** The sides take turns of this many batches. */
const TURN = 100;
const TYPES = {
  id: 'BIGINT',
  date: 'TIMESTAMP',
  delay: 'BIGINT',
  distance: 'BIGINT',
  origin: 'VARCHAR',
  destination: 'VARCHAR',
};
const CHECK = 'SELECT count(*), sum(delay), sum(id) FROM flights';

/** Each batch has the next new rows, and changes rows from anywhere among those before. */
async function writeBatches(folder: string, size: Size, first: number): Promise<string[]> {
  const file = `read_parquet(${literal(await flightsFile(size))})`;
  const paths = Array.from({ length: TURN }, (_, index) => join(folder, `batch-${index}.ndjson`));
  await withDuckDB(async (peer) => {
    await peer.run(`CREATE TABLE batches AS WITH picks AS (
        SELECT DISTINCT batch, CASE WHEN n < ${NEW_ROWS} THEN batch * ${NEW_ROWS} + n
          ELSE CAST(hash(batch, n) % CAST(${NEW_ROWS} * (batch + 1) AS UBIGINT) AS BIGINT) END AS id
        FROM range(${first}, ${first + TURN}) b(batch), range(${BATCH_ROWS}) r(n))
      SELECT batch, flights.* REPLACE (delay + batch AS delay) FROM picks JOIN ${file} flights USING (id) ORDER BY batch, id`);
    for (const [index, path] of paths.entries())
      await peer.run(
        `COPY (SELECT * EXCLUDE batch FROM batches WHERE batch = ${first + index}) TO ${literal(path)} (FORMAT json)`,
      );
  });
  return paths;
}

const create = (db: Database) =>
  db.createDataset('flights', { columns: Object.entries(TYPES).map(([name, type]) => ({ name, type })), ...keysOf() });

async function upsert(db: Database, paths: readonly string[]): Promise<void> {
  for (const path of paths) await db.importFiles('flights', [{ source: path, format: 'ndjson' }]);
  await db.flush('flights');
}

const rowsIn = (paths: readonly string[]): number =>
  paths.reduce((rows, path) => rows + readFileSync(path, 'latin1').split('\n').length - 1, 0);

export async function benchUpserts(folder: string, size: Size): Promise<void> {
  const work = mkdtempSync(join(folder, 'upserts-'));
  const spent = { Filo: 0, DuckDB: 0, ClickHouse: 0 };
  let rows = 0;
  const columns = Object.entries(TYPES);
  await withFilo(work, undefined, (db) =>
    withClickHouse(work, (clickhouse) =>
      withDuckDB(
        async (duckdb) => {
          await create(db);
          await duckdb.run(`CREATE TABLE flights (${columns.map((column) => column.join(' '))}, PRIMARY KEY (id))`);
          clickhouse.run(flightsTable(true));
          const ways = {
            Filo: (paths: string[]) => upsert(db, paths),
            async DuckDB(paths: string[]) {
              for (const path of paths)
                await duckdb.run(`INSERT OR REPLACE INTO flights FROM read_ndjson(${literal(path)},
                hive_partitioning = false, columns = {${columns.map(([name, type]) => `${name}: '${type}'`)}})`);
              await duckdb.run('CHECKPOINT');
            },
            async ClickHouse(paths: string[]) {
              for (const path of paths)
                clickhouse.run(`INSERT INTO flights FROM INFILE ${literal(path)} FORMAT JSONEachRow`);
            },
          };
          for (let first = 0; first < size.rows / BATCH_ROWS; first += TURN) {
            const paths = await writeBatches(work, size, first);
            rows += rowsIn(paths);
            for (const side of ['Filo', 'DuckDB', 'ClickHouse'] as const)
              spent[side] += (await timed(() => ways[side](paths))).ms;
          }
          const ours = await fresh(db, CHECK);
          for (const theirs of [await rowsOf(duckdb, CHECK), await clickhouse.rows(CHECK)]) checkEqual(ours, theirs);
        },
        join(work, 'peer.duckdb'),
      ),
    ),
  );
  rmSync(work, { recursive: true });
  console.log(`\nUpserts in batches of ${BATCH_ROWS} JSON rows, ${size.label}\n`);
  for (const [side, ms] of Object.entries(spent)) console.log(`${side}: ${Math.round(rows / ms)},000 rows a second`);
  atLeast("Filo's rate over DuckDB's", spent.DuckDB / spent.Filo, 1);
}

/** One client asks without a pause, while the last third of the flights is upserted as fast as it goes. */
export async function benchWhileIngesting(folder: string, size: Size): Promise<void> {
  const queries = { 'group by destination': GROUP_BY, 'one partition': PARTITION_FILTERS['= the largest'] ?? '' };
  await withFilo(folder, undefined, async (db) => {
    await create(db);
    for (const first of [0, TURN]) await upsert(db, await writeBatches(folder, size, first));
    const paths = await writeBatches(folder, size, 2 * TURN);
    const askUntil = async (isOver: (asked: number) => boolean): Promise<string> => {
      const sides = Object.entries(queries).map(([name, sql]) => ({ name, sql, times: [] as number[] }));
      for (let asked = 0; !isOver(asked); asked++)
        for (const { sql, times } of sides) times.push((await timed(() => fresh(db, sql))).ms);
      return sides
        .map(
          ({ name, times }) => `${name}: p50 ${median(times).toFixed()} ms, p99 ${quantile(times, 0.99).toFixed()} ms`,
        )
        .join('; ');
    };
    let isDone = false;
    const writing = timed(() => upsert(db, paths)).finally(() => {
      isDone = true;
    });
    const [busy, { ms }] = await Promise.all([askUntil(() => isDone), writing]);
    console.log(`\nQueries while ${Math.round(rowsIn(paths) / ms)},000 rows a second are upserted\n\n${busy}`);
    console.log(`afterwards, ${await askUntil((asked) => asked === 50)}`);
  });
}
