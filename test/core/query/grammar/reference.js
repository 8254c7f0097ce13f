// What a plain DuckDB answers.
import { DuckDBInstance } from '@duckdb/node-api';
import { duckdbBatch, typeName } from '../../../../dist/packages/core/src/formats/results/duckdb-batch.js';
import { rowsOf } from '../../../../dist/packages/core/src/formats/results/result.js';
import { runWith } from '../../../../dist/packages/core/src/sql/parameters.js';
import { quoted } from '../../../support/random-tables.js';
import { TIME_TEXTS } from './times.js';

const runnerOn =
  (connection) =>
  async ({ sql, params = [] }) => {
    const result = await runWith(connection, sql, params);
    const types = result.columnTypes();
    const rows = (await result.fetchAllChunks()).flatMap((chunk) => rowsOf(duckdbBatch(chunk, types), types.length));
    return { columns: types.map((type, index) => ({ name: result.columnName(index), type: typeName(type) })), rows };
  };

/**
 * Two ways to run SQL on the same tables. DuckDB's optimizer has faults of its own, so `unoptimized` settles a
 * difference. Filo works around the one that loses NULLs under `a = 5 OR a IS DISTINCT FROM 1`, so neither has that.
 */
export async function plainDuckDB() {
  const instance = await DuckDBInstance.create(':memory:', { threads: '1' });
  const [first, second] = [await instance.connect(), await instance.connect()];
  await first.run(`SET GLOBAL TimeZone = 'UTC'; SET disabled_optimizers = 'filter_pushdown';
    CREATE SCHEMA filodb; CREATE SCHEMA aux; USE memory.filodb;
    CREATE MACRO utc_text(z) AS MAP {${TIME_TEXTS.map((pair) => pair.map(quoted).join(': '))}}[z]`);
  await second.run('USE memory.filodb; PRAGMA disable_optimizer');
  return { plain: runnerOn(first), unoptimized: runnerOn(second) };
}

/** Sums of doubles depend on their order in the last digits. */
function rounded(_, value) {
  if (typeof value !== 'number' || Number.isSafeInteger(value)) return value;
  if (!Number.isFinite(value)) return String(value);
  return Math.abs(value) < 1e-9 ? 0 : Number((value * (1 + 1e-11)).toPrecision(8));
}

/** The rows as lines, in the query's order if it has one. */
export function linesOf(rows, sql) {
  const lines = rows.map((row) => JSON.stringify(row, rounded));
  return /ORDER BY ALL[\w% ]*$/.test(sql) ? lines : lines.sort();
}

/** The names that DuckDB gives Filo's spelling. Undefined where those depend on the data's spelling, or on DuckDB's catalog. */
export async function namesOf(plain, given, reference, answer) {
  if (given.sql.includes('*COLUMNS')) return undefined;
  if (given.sql === reference.sql) return answer.columns.map(({ name }) => name);
  if (/^PIVOT|\(PIVOT/.test(given.sql)) return undefined;
  const described = await plain({ ...given, sql: `DESCRIBE ${given.sql}` }).catch(() => undefined);
  return described?.rows.map(([name]) => name);
}
