import { type DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';
import type { Rows } from '../measure.ts';

/** Plain DuckDB, with its default memory limit, and with Parquet's footers and bytes cached. */
export async function withDuckDB<T>(work: (peer: DuckDBConnection) => Promise<T>, path = ':memory:'): Promise<T> {
  const instance = await DuckDBInstance.create(path, { autoinstall_known_extensions: 'false' });
  const peer = await instance.connect();
  try {
    await peer.run('SET GLOBAL parquet_metadata_cache = true');
    return await work(peer);
  } finally {
    peer.closeSync();
    instance.closeSync();
  }
}

export const rowsOf = async (peer: DuckDBConnection, sql: string): Promise<Rows> => (await peer.run(sql)).getRowsJS();
