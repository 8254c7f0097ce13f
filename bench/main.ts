import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { version } from '@duckdb/node-api';
import { benchAws } from './aws/main.ts';
import { benchCassandra } from './cassandra.ts';
import { benchClients } from './clients.ts';
import { benchCoverage } from './coverage.ts';
import { benchGrowth } from './growth.ts';
import { benchHour } from './hour.ts';
import { benchImports } from './imports.ts';
import { benchPipeline } from './pipeline.ts';
import { benchScans } from './scans.ts';
import { benchShortcuts } from './shortcuts.ts';

const PARTS = new Map([
  ['scans', benchScans],
  ['imports', benchImports],
  ['aws', benchAws],
  ['growth', benchGrowth],
  ['pipeline', benchPipeline],
  ['coverage', benchCoverage],
  ['shortcuts', benchShortcuts],
  ['clients', benchClients],
  ['cassandra', benchCassandra],
  ['hour', benchHour],
]);

const names =
  process.argv.length > 2
    ? process.argv.slice(2)
    : [...PARTS.keys()].filter((name) => !['clients', 'cassandra', 'hour'].includes(name));
const folder = mkdtempSync(join(tmpdir(), 'filobench-'));
console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.version}, DuckDB ${version()}`);
try {
  for (const name of names) {
    const part = PARTS.get(name);
    if (!part) throw new Error(`there is no part "${name}"; use ${[...PARTS.keys()].join(' or ')}`);
    await part(folder);
  }
} finally {
  rmSync(folder, { recursive: true, force: true });
}
