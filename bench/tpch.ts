// The 22 queries of TPC-H at scale 1, beside DuckDB on one zstd Parquet file for each table.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { literal } from '#core';
import { withFilo } from './flights.ts';
import { combined, total } from './measure.ts';
import { rowsOf, withDuckDB } from './peers/duckdb.ts';
import { cached, fromPypi, run } from './peers/install.ts';
import { atMost, printComparisons } from './report.ts';
import { compareQueries } from './scans.ts';

const ROW_KEYS = {
  region: ['r_regionkey'],
  nation: ['n_nationkey'],
  supplier: ['s_suppkey'],
  customer: ['c_custkey'],
  part: ['p_partkey'],
  partsupp: ['ps_partkey', 'ps_suppkey'],
  orders: ['o_orderkey'],
  lineitem: ['l_orderkey', 'l_linenumber'],
};

/** This release of DuckDB's Python package has the queries' texts built in. */
async function queries(): Promise<Record<string, string>> {
  const program = `import duckdb, json; print(json.dumps({f"Q{n}": q for n, q in duckdb.sql("FROM tpch_queries()").fetchall()}))`;
  const env = { ...process.env, PYTHONPATH: await fromPypi('duckdb==1.1.3') };
  return JSON.parse(execFileSync('python3', ['-c', program], { env, encoding: 'utf8' }));
}

export async function benchTpch(folder: string): Promise<void> {
  const generator = join(await fromPypi('tpchgen-cli==4.0.0'), 'bin/tpchgen-cli');
  const data = await cached('tpch-1', (path) => run(generator, 'parquet', '--scale-factor=1', `--output-dir=${path}`));
  await withFilo(folder, undefined, (db) =>
    withDuckDB(async (peer) => {
      for (const [table, rowKeys] of Object.entries(ROW_KEYS)) {
        const source = join(data, `${table}.parquet`);
        // DuckDB plans better by the statistics of its own files.
        const own = await cached(`tpch-1-${table}.parquet`, (path) =>
          peer.run(`COPY (FROM ${literal(source)}) TO ${literal(path)} (FORMAT parquet, COMPRESSION zstd)`),
        );
        await peer.run(`CREATE VIEW ${table} AS FROM ${literal(own)}`);
        await db.importFiles(table, [source], { create: true, rowKeys, flush: true });
      }
      const comparisons = await compareQueries(await queries(), 5, db, (sql) => rowsOf(peer, sql), 2);
      atMost('geometric mean', printComparisons('TPC-H at scale 1', comparisons), 1.25);
      const { filoMs, peerMs } = combined(comparisons, total);
      atMost('all together', filoMs / peerMs, 1.25);
    }),
  );
}
