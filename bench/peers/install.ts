// What only the benchmarks need is installed into the project's cache, the first time that they run.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { dirname, resolve } from 'node:path';

export const run = (command: string, ...args: string[]): void =>
  void execFileSync(command, args, { stdio: ['ignore', 2, 2] });

/** A file or folder in the cache. `make` fills a path beside it, so that a half-made one is never used. */
export async function cached(name: string, make: (path: string) => unknown): Promise<string> {
  const path = resolve('.cache/bench', name);
  if (existsSync(path)) return path;
  mkdirSync(dirname(path), { recursive: true });
  rmSync(`${path}.partial`, { recursive: true, force: true });
  await make(`${path}.partial`);
  renameSync(`${path}.partial`, path);
  return path;
}

export const fromNpm = (spec: string): Promise<string> =>
  cached(spec, (path) => run('npm', 'install', '--prefix', path, '--ignore-scripts', '--no-package-lock', spec));

export const fromPypi = (spec: string): Promise<string> =>
  cached(spec, (path) => run('python3', '-m', 'pip', 'install', '--quiet', '--no-deps', '--target', path, spec));
