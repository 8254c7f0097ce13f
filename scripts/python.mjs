// Python with the tests' clients and the linters, installed into the project's cache once.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const inProject = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const run = (command, ...args) => execFileSync(command, args, { stdio: ['ignore', 2, 2] });

/** The path of the interpreter. */
export function python() {
  const [folder, requirements] = ['.cache/python', 'test/services/requirements.txt'].map(inProject);
  const [interpreter, stamp, wanted] = [
    `${folder}/bin/python`,
    `${folder}/installed`,
    readFileSync(requirements, 'utf8'),
  ];
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === wanted) return interpreter;
  run('python3', '-m', 'venv', folder);
  run(interpreter, '-m', 'pip', 'install', '--quiet', '--disable-pip-version-check', '--requirement', requirements);
  writeFileSync(stamp, wanted);
  return interpreter;
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  process.exit(spawnSync(python(), process.argv.slice(2), { stdio: 'inherit' }).status ?? 1);
