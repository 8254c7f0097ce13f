import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { workspace } from '../support/commands.js';
import { call } from '../support/servers.js';

const PLAYLIST = 'id\talbum\tartist\ttitle\n2\tHelp!\tThe Beatles\tYesterday\n1\tBlue, live\tJoni Mitchell\tRiver\n';
const CREATE =
  '--command create --dataset playlist --columns id:int,album:string,artist:string,title:string --rowKeys id';

test("FiloDB's commands work as its scripts write them", async () => {
  const { filo, run, folder } = workspace({ 'playlist.csv': PLAYLIST }, 'filo-cli');
  await filo(`${CREATE} --segmentKey`, ':string /0');
  await filo(
    '--command importcsv --dataset playlist --filename playlist.csv --delimiter \\t --version 1 --timeoutMinutes 5',
  );
  expect((await run('--dataset playlist --version 1 --select album,title --outfile out.csv')).stderr).toBe(
    'using ./filo-data\n',
  );
  expect(readFileSync(join(folder, 'out.csv'), 'utf8')).toBe('album,title\n"Blue, live",River\nHelp!,Yesterday\n');
  expect(await filo('--command analyze --dataset playlist --version 1 --numPartitions 10')).toContain('2 rows');
  await filo('--command truncate --dataset playlist --version 1');
  expect(await filo('--dataset playlist --version 1 --select id --limit 1')).toBe('id\n');
  await filo('--command delete --dataset playlist');
  expect(await filo('--command list')).toContain('no datasets');
  expect(await run('--command importcsv --dataset playlist')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--filename'),
  });
});

test('-D comes before the HOCON file that it names, and that before the one in the variable', async () => {
  const files = {
    'named.conf':
      '# comment\nfilodb {\n  store = from-named\n  reprojector.bulk-write-mode = true\n  spark { x = 1 }\n}\n',
    'other.conf': 'filodb.store = in-memory',
  };
  const { run, filo } = workspace(files, 'filo-cli');
  const env = { env: { FILO_CONFIG_FILE: 'other.conf' } };
  expect((await run('--command list', env)).stderr).toBe('using memory:\n');
  const { stderr } = await run(`-Dfilodb.config.file=named.conf -Dfilodb.store=given ${CREATE}`, env);
  expect(stderr).toBe('warning: filodb.spark.x has no counterpart in Filo, and is ignored\nusing given\n');
  expect(await filo('--command list --dataset playlist', { env: { FILO_STORE: 'given' } })).toMatch(
    /bulk_write_mode +true/,
  );
});

test('a Cassandra setting picks Cassandra, and a server that is not there is named, without the password', async () => {
  const settings = ['hosts=127.0.0.1', 'port=1', 'username=u', 'password=hidden'].map(
    (setting) => `-Dfilodb.cassandra.${setting}`,
  );
  const { code, stderr } = await workspace({}, 'filo-cli').run(`${settings.join(' ')} --command list`);
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/^using cassandra:\/\/127.0.0.1:1\/filodb\n.*cannot reach Cassandra at 127.0.0.1:1/),
  ]);
  expect(stderr).not.toContain('hidden');
});

test('a secret may come from a file or a variable, and a mistyped setting is named', async () => {
  const { serve, run, filo } = workspace({ token: 'sesame\n', 'config.json': '{"token": {"variable": "OWN"}}' });
  const { url } = await serve('', { env: { FILO_TOKEN_FILE: 'token' } });
  expect((await call(url, 'GET /v1/datasets')).status).toBe(401);
  await filo(`list --config config.json --url ${url}`, { env: { OWN: 'sesame' } });
  const { code, stderr } = await run('list', { env: { FILO_FLUSH_ROW: '1', FILO_CASSANDRA_CONSISTENCY: 'one' } });
  expect([code, stderr]).toEqual([
    2,
    expect.stringMatching(/"FILO_FLUSH_ROW" is no setting\n.*cassandra\.consistency/),
  ]);
});

test.each([
  ['--command list -Dfilodb.cassandra.password=hidden', 'must come before the flags'],
  ['-Dfilodb.other.password:hidden -Dfilodb.store=inmemory --command init', 'must be cassandra, in-memory'],
  ['-Dfilodb.memtable.flush-trigger-rows=many --command list', 'flush-trigger-rows must be'],
  ['-Dfilodb.cassandra.hosts=127.0.0.1:1 -Dfilodb.cassandra.password=hidden --command list', 'needs a username'],
])('%s is refused, and shows no password', async (args, reason) => {
  const { code, stderr } = await workspace({}, 'filo-cli').run(args);
  expect(code).not.toBe(0);
  expect(stderr).toContain(reason);
  expect(stderr).not.toContain('hidden');
});

test.for([
  ['never answers', (socket) => socket.resume(), /Cassandra at .*(did not answer|timeout)/],
  ['hangs up', (socket) => socket.resume().end(), /Cassandra at .*(did not answer|timeout)/],
  ['resets it', (socket) => socket.once('data', () => socket.resetAndDestroy()), /Cassandra at .*ECONNRESET/],
])(
  'a Cassandra that accepts a connection and %s is named, and the command does not hang',
  { timeout: 45_000 },
  async ([, treat, reason]) => {
    const silent = createServer((socket) => treat(socket.on('error', () => {}))).listen(0, '127.0.0.1');
    await once(silent, 'listening');
    const { code, stderr } = await workspace().run(`list --store cassandra://127.0.0.1:${silent.address().port}/filo`);
    silent.close();
    expect([code, stderr]).toEqual([1, expect.stringMatching(reason)]);
  },
);
