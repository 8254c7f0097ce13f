import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { tempFolder } from './databases.js';

const scriptOf = (command) => fileURLToPath(new URL(`../../dist/packages/cli/src/${command}.js`, import.meta.url));

const inherited = () => Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('FILO_')));

/**
 * Runs `filo` in a folder of its own, which starts with these files. A command is words, split at spaces, and then
 * arguments that are taken whole; an object at its end gives `env` and `input`.
 */
export function workspace(files = {}, command = 'filo') {
  const folder = tempFolder();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);

  function start(words, ...rest) {
    const { env, input = '' } = typeof rest.at(-1) === 'object' ? rest.pop() : {};
    const args = [scriptOf(command), ...words.split(' ').filter(Boolean), ...rest];
    const child = spawn(process.execPath, args, { cwd: folder, env: { ...inherited(), ...env } });
    const ended = Promise.all([once(child, 'exit'), text(child.stderr)]).then(([[code, signal], stderr]) => ({
      code: code ?? signal,
      stderr,
    }));
    onTestFinished(() => child.kill('SIGKILL') && ended);
    child.stdin.end(input);
    return { child, ended };
  }

  async function run(...command) {
    const { child, ended } = start(...command);
    return { stdout: await text(child.stdout), ...(await ended) };
  }

  /** Expects success, and returns standard output. */
  async function filo(...command) {
    const { code, stdout, stderr } = await run(...command);
    expect(code, `filo ${command.join(' ')}\n${stderr}`).toBe(0);
    return stdout;
  }

  async function serve(flags = '', options = {}) {
    const { child, ended } = start(`serve --port 0 ${flags}`, options);
    const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
    const line = (await lines.next()).value ?? (await ended).stderr;
    expect(line).toMatch(/^listening on http:\/\/127\.0\.0\.1:[1-9]\d*$/);
    const pgPort = flags.includes('--pg-port') ? Number((await lines.next()).value.split(':').at(-1)) : undefined;
    return { child, ended, url: line.split(' ').at(-1), pgPort };
  }

  return { folder, store: join(folder, 'filo-data'), start, run, filo, serve };
}

/** The whole lines that have been logged in a folder. */
export const logOf = (folder) =>
  readFileSync(join(folder, 'filo.log'), 'utf8')
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
