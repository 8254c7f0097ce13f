// Invented orders with random keys. Order `n` is a function of `n` and of the batch that last changed it, so every run
// has the same rows.
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { literal } from '#core';
import { loadedStore } from '../flights.ts';
import { withDuckDB } from '../peers/duckdb.ts';
import { cached } from '../peers/install.ts';

const UUID = '(.{8})(.{4})(.{4})(.{4})(.{12})';

const idOf = (order: number): string =>
  createHash('md5').update(String(order)).digest('hex').replace(new RegExp(UUID), '$1-$2-$3-$4-$5');

const among = (count: number, salt: string): string => `CAST(hash(n, ${salt}) % ${count} AS BIGINT)`;

/** A change gives an order another status, quantity and amount. */
const COLUMNS = `regexp_replace(md5(CAST(n AS VARCHAR)), '${UUID}', '\\1-\\2-\\3-\\4-\\5') AS id,
  TIMESTAMP '2026-01-01' + to_seconds(n) AS ts,
  ${among(500_000, "'customer'")} AS customer,
  ['placed', 'paid', 'shipped', 'delivered', 'returned'][1 + ${among(5, "batch, 'status'")}] AS status,
  'country ' || ${among(40, "'country'")} AS country,
  ['web', 'app', 'shop'][1 + ${among(3, "'channel'")}] AS channel,
  1 + ${among(9, "batch, 'quantity'")} AS quantity,
  100 + ${among(50_000, "batch, 'cents'")} AS cents,
  ${among(2000, "'weight'")} / 100 AS weight,
  'leave at door ' || ${among(1000, "'note'")} AS note`;

export const CLICKHOUSE_TABLE = `CREATE TABLE orders (
    id String, ts DateTime64(3, 'UTC'), customer Int64, status LowCardinality(String), country LowCardinality(String),
    channel LowCardinality(String), quantity Int64, cents Int64, weight Float64, note String
  ) ENGINE = ReplacingMergeTree ORDER BY id SETTINGS fsync_after_insert = 1, fsync_part_directory = 1`;

export const ordersFile = (rows: number): Promise<string> =>
  cached(`orders-${rows}.parquet`, (path) =>
    withDuckDB((duckdb) =>
      duckdb.run(`COPY (SELECT ${COLUMNS} FROM (SELECT range AS n, 0 AS batch FROM range(${rows})))
        TO ${literal(path)} (FORMAT parquet, COMPRESSION zstd)`),
    ),
  );

/** The orders, keyed by id alone. */
export const ordersStore = async (folder: string, rows: number): Promise<string> =>
  loadedStore(join(folder, `orders ${rows}`), 'orders', await ordersFile(rows), { rowKeys: ['id'] });

/** NDJSON batches, one after another. Half of each is new orders, and half changes orders anywhere in the table. */
export class Batches {
  private count = 0;

  constructor(
    private readonly folder: string,
    public orders: number,
  ) {}

  next(batches: number, rows: number): Promise<string[]> {
    return withDuckDB(async (duckdb) => {
      const paths: string[] = [];
      while (paths.length < batches) {
        const [batch, first] = [++this.count, this.orders];
        const path = join(this.folder, `orders-${batch}.ndjson`);
        const picked = `CASE WHEN i % 2 = 0 THEN ${first} + i // 2 ELSE CAST(hash(i, ${batch}) % ${first} AS BIGINT) END`;
        await duckdb.run(`COPY (SELECT ${COLUMNS} FROM (SELECT ${picked} AS n, ${batch} AS batch FROM range(${rows}) r(i)))
          TO ${literal(path)} (FORMAT json)`);
        this.orders += rows / 2;
        paths.push(path);
      }
      return paths;
    });
  }
}

export const lookup = (order: number): string => `SELECT * FROM orders WHERE id = '${idOf(order)}'`;

/** An order is placed each second. */
export function lastHour(orders: number): string {
  const start = new Date(Date.parse('2026-01-01') + 1000 * (orders - 3600));
  return `SELECT * FROM orders WHERE ts >= '${start.toISOString()}'`;
}

/** Each `variant` is a query of its own, which passes about the same rows. */
export const groupBy = (variant: number): string => `SELECT country, count(*), sum(cents) FROM orders
  WHERE status = 'paid' AND cents > ${1000 + variant} GROUP BY country ORDER BY country`;
