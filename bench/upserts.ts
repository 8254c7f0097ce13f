// Batches of JSON rows, a tenth of which repeat an earlier key. Every side syncs a batch before it takes the next.
// Filo is a `filo serve` that has just started, and its peers are embedded.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { literal } from '#core';
import { type Database, open } from '#filo';
import { flightsFile, fresh, keysOf, type Size, withServedFilo } from './flights.ts';
import { checkEqual, median, quantile, timed, total } from './measure.ts';
import { flightsTable, withClickHouse } from './peers/clickhouse.ts';
import { rowsOf, withDuckDB } from './peers/duckdb.ts';
import { GROUP_BY, PARTITION_FILTERS } from './queries.ts';
import { atLeast, atMost } from './report.ts';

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

const SIDES = ['Filo', 'DuckDB', 'ClickHouse'] as const;

/** Its rows, and the milliseconds that each side took. */
type Turn = Record<'rows' | (typeof SIDES)[number], number>;

function report(title: string, turns: readonly Turn[]): void {
  const all = (field: keyof Turn): number => total(turns.map((turn) => turn[field]));
  console.log(`\nUpserts in batches of ${BATCH_ROWS} JSON rows, ${title}\n`);
  for (const side of SIDES) console.log(`${side}: ${Math.round(all('rows') / all(side))},000 rows a second`);
  atLeast("Filo's rate over DuckDB's", all('DuckDB') / all('Filo'), 1);
}

export async function benchUpserts(folder: string, size: Size): Promise<void> {
  const work = mkdtempSync(join(folder, 'upserts-'));
  const turns: Turn[] = [];
  const columns = Object.entries(TYPES);
  await withServedFilo(work, undefined, (db) =>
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
            const turn = { rows: rowsIn(paths), Filo: 0, DuckDB: 0, ClickHouse: 0 };
            for (const side of SIDES) turn[side] = (await timed(() => ways[side](paths))).ms;
            turns.push(turn);
          }
          const ours = await fresh(db, CHECK);
          for (const theirs of [await rowsOf(duckdb, CHECK), await clickhouse.rows(CHECK)]) checkEqual(ours, theirs);
        },
        join(work, 'peer.duckdb'),
      ),
    ),
  );
  rmSync(work, { recursive: true });
  report('the first million', turns.slice(0, 1));
  report(size.label, turns);
}

const ASKED = { 'group by destination': GROUP_BY, 'one partition': PARTITION_FILTERS['= the largest'] ?? '' };

/** Asks the queries in turn, without a pause. Returns the median time of the one of one partition. */
async function askUntil(db: Database, when: string, isOver: (asked: number) => boolean): Promise<number> {
  const sides = Object.entries(ASKED).map(([name, sql]) => ({ name, sql, times: [] as number[] }));
  for (let asked = 0; !isOver(asked); asked++)
    for (const { sql, times } of sides) times.push((await timed(() => fresh(db, sql))).ms);
  for (const { name, times } of sides)
    console.log(`${when}, ${name}: p50 ${median(times).toFixed(1)} ms, p99 ${quantile(times, 0.99).toFixed()} ms`);
  return median(sides.at(-1)?.times ?? []);
}

/** One client asks while another upserts the second million of the flights as fast as it goes, and then the third. */
export async function benchWhileIngesting(folder: string, size: Size): Promise<void> {
  const store = join(folder, 'first million');
  const loading = await open(store);
  await create(loading);
  await upsert(loading, await writeBatches(folder, size, 0));
  await loading.close();
  await withServedFilo(folder, store, async (db) => {
    for (const [index, title] of ["from the server's start", 'warm'].entries()) {
      const paths = await writeBatches(folder, size, (index + 1) * TURN);
      console.log(`\nQueries over HTTP under ingest, ${title}\n`);
      let isDone = false;
      const writing = timed(() => upsert(db, paths)).finally(() => {
        isDone = true;
      });
      const [busyMs, { ms }] = await Promise.all([askUntil(db, 'during', () => isDone), writing]);
      const quietMs = await askUntil(db, 'afterwards', (asked) => asked === 50);
      console.log(`${Math.round(rowsIn(paths) / ms)},000 rows a second were upserted`);
      atMost('one partition, over its quiet time', busyMs / quietMs, 3);
    }
  });
}
