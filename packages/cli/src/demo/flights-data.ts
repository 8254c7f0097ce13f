import { fileURLToPath } from 'node:url';
import { DuckDBInstance } from '@duckdb/node-api';
import { literal } from '#core';

/** 3,000,000 US flights of 2001, from the Bureau of Transportation Statistics by way of npm's vega-datasets. */
const FLIGHTS = fileURLToPath(new URL('../../../../data/flights-3m.parquet', import.meta.url));

export const FLIGHT_ROWS = 3_000_000;

/** Writes the flights, `copies` times over, each with an `id`: they come without a key. */
export async function writeFlights(
  path: string,
  copies = 1,
  options = 'FORMAT parquet, COMPRESSION zstd',
): Promise<void> {
  const instance = await DuckDBInstance.create(':memory:');
  const connection = await instance.connect();
  const selects = Array.from(
    { length: copies },
    (_, copy) => `SELECT file_row_number + ${copy * FLIGHT_ROWS} AS id, * FROM read_parquet(${literal(FLIGHTS)})`,
  );
  try {
    await connection.run(`COPY (${selects.join(' UNION ALL ')}) TO ${literal(path)} (${options})`);
  } finally {
    connection.closeSync();
    instance.closeSync();
  }
}
