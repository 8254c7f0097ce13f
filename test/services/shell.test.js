import { execFileSync } from 'node:child_process';
import { readFileSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import stringWidth from 'string-width';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { tempFolder } from '../support/databases.js';
import { fromDebian } from './clients.js';

const FILO = resolve('dist/packages/cli/src/filo.js');
const WIDTH = 60;

beforeAll(() => fromDebian({ tmux: '/usr/bin/tmux' }));

/** The shell in a terminal of tmux's, on a server of its own. */
async function shell(home = tempFolder()) {
  const socket = join(tempFolder(), 'tmux');
  const env = { PATH: process.env.PATH, HOME: home, LANG: 'C.UTF-8' };
  const tmux = (...args) => execFileSync('tmux', ['-u', '-S', socket, ...args], { encoding: 'utf8', env, cwd: home });
  tmux(
    'new-session',
    '-d',
    '-x',
    String(WIDTH),
    '-y',
    '50',
    `"${process.execPath}" "${FILO}" sql; echo "exit $?"; cat`,
  );
  onTestFinished(() => void tmux('kill-server'));
  // Wrapped lines are joined, so that one that is too wide shows.
  const screen = () => tmux('capture-pane', '-p', '-J').replace(/ +$/gm, '').trimEnd();
  const sees = (pattern) => expect.poll(screen, { timeout: 20_000 }).toMatch(pattern);
  const press = (...keys) => tmux('send-keys', ...keys);
  const type = (text) => tmux('send-keys', '-l', `${text}`.replace(/;$/, '\\;'));
  async function run(sql) {
    press('C-l');
    await sees(/^filo>$/);
    type(`${sql}\r`);
    await sees(/\nfilo>$/);
    return screen().split('\n').slice(1, -1);
  }
  await sees(/filo>$/);
  return { home, sees, press, type, run };
}

test('a statement spans lines, is timed, and is recalled whole in the next shell', async () => {
  const first = await shell();
  first.type('SELECT 6 * -- six\r');
  await first.sees(/…>$/);
  first.type("  7 AS n, 'a;\r");
  await first.sees(/…> +7 AS n, 'a;\n +…>$/);
  first.type("b' AS s;\r");
  await first.sees(/42 {2}a;\\nb\n\(1 row, [\d.]+ m?s\)\nfilo>$/);
  first.press('C-d');
  await first.sees(/exit 0$/);
  const path = join(first.home, '.filo_history');
  expect([readFileSync(path, 'utf8'), statSync(path).mode & 0o777]).toEqual([
    "SELECT 6 * 7 AS n, E'a;\\nb' AS s;\n",
    0o600,
  ]);

  const second = await shell(first.home);
  await second.run('SELECT 1;');
  second.press('Up', 'Up', 'Enter');
  await second.sees(/42 {2}a;\\nb\n/);
});

test('Tab completes keywords, tables and columns', async () => {
  const { run, type, press, sees } = await shell();
  await run('CREATE TABLE songs (title STRING, "Play Count" INT, plays INT);');
  for (const [typed, line] of [
    ['fr', /> from$/],
    [' so', /from songs$/],
    [' select tit', /select title$/],
    [', "Play ', /"Play Count"$/],
    [', pl', /"Play Count", pl$/],
  ]) {
    type(typed);
    await sees(new RegExp(`${typed.trimEnd()}$`));
    press('Tab');
    await sees(line);
  }
  press('Tab');
  await sees(/"Play Count" +plays\n/);
});

test('a table fits the terminal and stays aligned, with wide characters too', async () => {
  const { run } = await shell();
  const lines = await run(
    `SELECT repeat(s, 20) AS s, 1234567890123 AS n FROM (VALUES ('東京'), ('abc'), ('é😀')) t(s);`,
  );
  expect(lines.slice(0, 5).map((line) => stringWidth(line))).toEqual(Array(5).fill(WIDTH));
  expect(lines[2]).toMatch(/^(東京)+… +1234567890123$/);

  const blocks = await run(`SELECT repeat('長', 40) AS long, 7 AS n;`);
  expect(Math.max(...blocks.map((line) => stringWidth(line)))).toBeLessThanOrEqual(WIDTH);
  expect(blocks.join('').match(/長/g)).toHaveLength(40);
  expect((await run('FROM range(1000000000);')).at(-2)).toContain('the first 1,000 rows');
});

test('Ctrl-C cancels the query or the statement, and not the shell', async () => {
  const { run, type, press, sees } = await shell();
  type('SELECT sum(hash(n)) FROM range(100000000000) r(n);\r');
  await sees(/r\(n\);$/);
  press('C-c');
  await sees(/cancelled\nfilo>$/);
  type('SELECT\rnonsense');
  await sees(/nonsense$/);
  press('C-c');
  await sees(/\nfilo>$/);
  expect(await run('SELECT 5 AS n;')).toContain('5');
});

test('Ctrl-C drops the rest of a paste, and a paste that ends midway can be finished', async () => {
  const { run, type, press, sees } = await shell();
  await run('CREATE TABLE t AS SELECT 41 AS n;');
  type('SELECT sum(hash(n)) FROM range(100000000000) r(n);\rDELETE FROM t;\r');
  await sees(/DELETE FROM t;$/);
  press('C-c');
  await sees(/cancelled\nfilo>$/);
  type('SELECT n + 1\rFROM t');
  await sees(/…> FROM t$/);
  type(';\r');
  await sees(/ 42\n/);
});

test('an error points at its word and suggests the nearest name', async () => {
  const { run } = await shell();
  await run('CREATE TABLE songs (title STRING);');
  expect(await run("SELECT '東', titel FROM songs;")).toEqual([
    expect.stringContaining('did you mean "title"?'),
    "  SELECT '東', titel FROM songs",
    '               ^^^^^',
  ]);
});
