import { join } from 'node:path';
import {
  type DuckDBConnection,
  DuckDBInstance,
  type DuckDBPreparedStatement,
  type DuckDBValue,
  LIST,
  VARCHAR,
} from '@duckdb/node-api';
import { textDecoder } from '@duckdb/node-api/lib/vectors/dataAccessors.js';
import bindings from '@duckdb/node-bindings';
import { present } from '../common/errors.ts';
import type { Settings } from '../common/settings.ts';
import { asFiloError } from './faults.ts';
import { literal } from './sql-text.ts';

const IDLE_CONNECTIONS = 16;

// The binding's own decoder drops a U+FEFF that starts a value, which would bend results, keys and bounds.
const wholeText = new TextDecoder('utf-8', { ignoreBOM: true });
textDecoder.decode = (bytes: Uint8Array) => wholeText.decode(bytes);

/** An in-memory DuckDB that can touch one folder and nothing else. */
export class DuckDB {
  private readonly idle: DuckDBConnection[] = [];
  private readonly prepared = new WeakMap<DuckDBConnection, Map<string, DuckDBPreparedStatement>>();

  private constructor(
    private readonly instance: DuckDBInstance,
    private readonly folder: string,
    readonly memoryBytes: number,
  ) {}

  static async start(folder: string, settings: Settings): Promise<DuckDB> {
    const instance = await DuckDBInstance.create(':memory:', {
      threads: String(settings.threads),
      memory_limit: `${settings.memoryBytes}B`,
      temp_directory: join(folder, 'spill'),
      autoinstall_known_extensions: 'false',
      autoload_known_extensions: 'false',
      // One query's internal error would otherwise fail every later one. Nothing is stored here that it could harm.
      disable_database_invalidation: 'true',
      // It would remember the holes of a cache file that is still being filled.
      enable_external_file_cache: 'false',
    });
    const duckdb = new DuckDB(instance, folder, settings.memoryBytes);
    await duckdb.rows(`
      SET GLOBAL TimeZone = 'UTC';
      SET GLOBAL Calendar = 'gregorian';
      -- Over Parquet, it mixes up the columns by which it finds a wide row again.
      SET GLOBAL disabled_optimizers = 'top_n_window_elimination';
      SET allowed_directories = [${literal(folder)}];
      SET enable_external_access = false;
      SET allowed_configs = ['parquet_metadata_cache'];
      SET lock_configuration = true`);
    return duckdb;
  }

  async connect(): Promise<DuckDBConnection> {
    return this.idle.pop() ?? this.instance.connect();
  }

  /** A connection that may hold a transaction, a result or temporary types is closed, not shared. */
  release(connection: DuckDBConnection, reusable: boolean): void {
    if (reusable && this.idle.length < IDLE_CONNECTIONS) this.idle.push(connection);
    else connection.closeSync();
  }

  async borrowing<T>(work: (connection: DuckDBConnection) => Promise<T>): Promise<T> {
    const connection = await this.connect();
    try {
      return await work(connection);
    } finally {
      this.release(connection, true);
    }
  }

  rows(sql: string, values?: DuckDBValue[]): Promise<DuckDBValue[][]> {
    return this.borrowing(async (connection) => (await connection.run(sql, values)).getRows());
  }

  async value(sql: string, values?: DuckDBValue[]): Promise<DuckDBValue | undefined> {
    return (await this.rows(sql, values))[0]?.[0];
  }

  /** The rows of a query of one text or one list of texts, which is prepared once for each connection. */
  rowsFor(sql: string, given: string | readonly string[]): Promise<DuckDBValue[][]> {
    return this.borrowing(async (connection) => {
      const known = this.prepared.get(connection) ?? new Map<string, DuckDBPreparedStatement>();
      const statement = known.get(sql) ?? (await connection.prepare(sql));
      this.prepared.set(connection, known.set(sql, statement));
      if (typeof given === 'string') statement.bindVarchar(1, given);
      else statement.bindList(1, given, LIST(VARCHAR));
      const result = await statement.run();
      return Array.from({ length: result.chunkCount }, (_, index) => result.getChunk(index).getRows()).flat();
    });
  }

  async textOf(sql: string, text: string): Promise<string> {
    return String((await this.rowsFor(sql, text))[0]?.[0]);
  }

  /** The name of a query's first column. The query is not run. */
  columnName(sql: string): Promise<string> {
    return this.borrowing(async (connection) => {
      const statement = await connection.prepare(sql);
      const name = statement.columnName(0);
      statement.destroySync();
      return name;
    });
  }

  /** Runs a query whose one column is a row position. */
  async positions(sql: string): Promise<Int32Array> {
    return present((await this.integers(`SELECT CAST(#1 AS INTEGER) FROM (${sql})`))[0]);
  }

  /** The columns of a query that gives only INTEGERs, and no NULL. */
  integers(sql: string): Promise<Int32Array[]> {
    return this.borrowing(async (connection) => {
      const result = await connection.run(sql);
      const columns = Array.from({ length: result.columnCount }, () => new Int32Array(result.rowCount));
      for (let index = 0, filled = 0; index < result.chunkCount; index++) {
        const { chunk, rowCount } = result.getChunk(index);
        for (const [place, { buffer }] of columns.entries()) {
          const bytes = bindings.vector_get_data(bindings.data_chunk_get_vector(chunk, place), 4 * rowCount);
          new Uint8Array(buffer).set(bytes, 4 * filled);
        }
        filled += rowCount;
      }
      return columns;
    });
  }

  /** Turns DuckDB's failure into Filo's, without the generated SQL or local paths. */
  explain(error: unknown): Error {
    return asFiloError(error, this.folder);
  }

  close(): void {
    for (const connection of this.idle.splice(0)) connection.closeSync();
    this.instance.closeSync();
  }
}
