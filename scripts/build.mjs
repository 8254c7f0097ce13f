// Installs and builds whatever is missing or stale, so that every npm script works on a fresh clone.
import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, relative } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

// Tool output goes to standard error: `npm pack` prints its file name on standard output.
const run = (command, ...args) => execFileSync(command, args, { stdio: ['ignore', 2, 2] });
const modifiedMs = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

const installing = ['install', 'ci'].includes(process.env.npm_command);
const stale = modifiedMs('node_modules/.package-lock.json') < modifiedMs('package-lock.json');
if (!existsSync('node_modules/typescript') || (stale && !installing)) {
  run('npm', 'ci', '--include=dev', '--ignore-scripts', '--global=false', '--dry-run=false');
}

run('node_modules/.bin/tsc');
// TypeScript's older module resolution knows no `imports`, and would take every type that comes through one for `any`.
const { imports } = JSON.parse(readFileSync('package.json', 'utf8'));
for (const name of readdirSync('dist', { recursive: true }).filter((each) => each.endsWith('.d.ts'))) {
  const [path, text] = [`dist/${name}`, readFileSync(`dist/${name}`, 'utf8')];
  const plain = text.replace(
    /(?<=from '|import\(['"])#[\w/-]+/g,
    (entry) => `./${relative(dirname(path), imports[entry].default)}`,
  );
  if (plain !== text) writeFileSync(path, plain);
}
for (const command of ['filo', 'filo-cli']) chmodSync(`dist/packages/cli/src/${command}.js`, 0o755);

if (modifiedMs('dist/bundles/query/index.mjs') < modifiedMs('dist/.tsbuildinfo'))
  run(process.execPath, 'scripts/bundle.mjs');

run(process.execPath, 'scripts/bundle-console.mjs');

// `filo demo` needs this one file of a 42 MB package.
if (!existsSync('dist/data/flights-3m.parquet')) {
  mkdirSync('dist/data', { recursive: true });
  copyFileSync('node_modules/vega-datasets/data/flights-3m.parquet', 'dist/data/flights-3m.parquet');
}
