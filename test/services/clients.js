import { execFile, execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { expect } from 'vitest';
import { python } from '../../scripts/python.mjs';

/** Installs the Debian packages whose files the machine lacks. */
export function fromDebian(filesByPackage) {
  const packages = Object.keys(filesByPackage).filter((name) => !existsSync(filesByPackage[name]));
  if (packages.length === 0) return;
  const [command, ...first] = process.getuid() === 0 ? ['apt-get'] : ['sudo', '--non-interactive', 'apt-get'];
  const options = { stdio: ['ignore', 2, 2], env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' } };
  for (const args of [['update'], ['install', '--no-install-recommends', '--yes', ...packages]])
    execFileSync(command, [...first, '-qq', ...args], options);
}

/** Runs a client without blocking, since its server may be in this process. */
export function runClient(command, args, { input = '', env, cwd, timeout = 30_000 } = {}) {
  return new Promise((done) => {
    const options = { env: { ...process.env, ...env }, cwd, timeout, maxBuffer: 2 ** 26 };
    const child = execFile(command, args, options, (error, stdout, stderr) =>
      done({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
    child.stdin.on('error', () => {}).end(input);
  });
}

/** Expects success, and returns standard output. */
export async function outputOf(...call) {
  const { code, stdout, stderr } = await runClient(...call);
  expect(code, stdout + stderr.slice(-6000)).toBe(0);
  return stdout;
}

export const sparkEnv = () => ({
  PYSPARK_PYTHON: python(),
  PYTHONPATH: resolve('packages/spark'),
  PYTHONDONTWRITEBYTECODE: '1',
  // botocore would look for a profile with an empty name.
  AWS_PROFILE: undefined,
  SPARK_LOCAL_IP: '127.0.0.1',
  // The quick compiler alone starts Spark in half the time.
  SPARK_SUBMIT_OPTS: '-XX:TieredStopAtLevel=1',
});
