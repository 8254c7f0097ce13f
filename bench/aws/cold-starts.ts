import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateRawSync } from 'node:zlib';
import { formatRecords } from '#cli';
import { assemble, type FunctionName } from '#infra/bundle';
import { median } from '../measure.ts';

const ROUNDS = 7;

const FIRST_EVENTS: Record<FunctionName, object> = {
  ingest: {
    resource: '/v1/datasets/{name}/rows',
    httpMethod: 'POST',
    pathParameters: { name: 'cold' },
    headers: { 'content-type': 'application/json' },
    body: '[{"n": 1}]',
  },
  flush: { Records: [{ body: '{"dataset": "cold", "afterMs": 0}' }] },
  query: { resource: '/v1/query', httpMethod: 'POST', body: '{"sql": "SELECT count(*) FROM cold"}' },
};

const BARE_DUCKDB = `import { DuckDBInstance } from '@duckdb/node-api';
  await (await (await DuckDBInstance.create()).connect()).run('SELECT 1')`;

function processMs(code: string, env: NodeJS.ProcessEnv): number {
  const startedMs = performance.now();
  execFileSync(process.execPath, ['--input-type=module', '-e', `${code}; process.exit()`], {
    env,
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  return performance.now() - startedMs;
}

/** From the start of a process to the answer of its first call, beside a process that only runs `SELECT 1` in DuckDB. */
export function benchColdStarts(folder: string, store: string, queue: string): void {
  const env = {
    ...process.env,
    FILO_STORE: store,
    FILO_SCRATCH_BUCKET: 'bench',
    FILO_FLUSH_QUEUE_URL: queue,
    AWS_LAMBDA_FUNCTION_NAME: 'bench',
  };
  const records = (Object.keys(FIRST_EVENTS) as FunctionName[]).map((name) => {
    const target = join(folder, name);
    assemble(name, process.arch, target);
    const files = readdirSync(target, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => readFileSync(join(entry.parentPath, entry.name)));
    const megabytes = (sizes: number[]): number => Math.round(sizes.reduce((a, b) => a + b) / 1e6);
    const code = `const { handler } = await import(${JSON.stringify(join(target, 'index.mjs'))});
      const answer = await handler(${JSON.stringify(FIRST_EVENTS[name])}, { getRemainingTimeInMillis: () => 900000 });
      if (answer && answer.statusCode !== 200) throw new Error(answer.body)`;
    const times = Array.from({ length: ROUNDS }, () => [processMs(code, env), processMs(BARE_DUCKDB, env)] as const);
    const [ours, peer] = [median(times.map(([ms]) => ms)), median(times.map(([, ms]) => ms))];
    return {
      function: name,
      'MB unzipped': megabytes(files.map(({ length }) => length)),
      'MB zipped': megabytes(files.map((file) => deflateRawSync(file).length)),
      'cold start ms': Math.round(ours),
      'bare DuckDB ms': Math.round(peer),
      ratio: Number((ours / peer).toFixed(1)),
    };
  });
  console.log(`\nBundles and cold starts\n\n${formatRecords(records)}`);
}
