import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs, { readdirSync } from 'node:fs';
import files from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';
import { expect, onTestFinished, test, vi } from 'vitest';
import { workspace } from '../../support/commands.js';
import { openForTest, refused, rows, tempFolder, value } from '../../support/databases.js';

const DIE = new URL('../../support/die.mjs', import.meta.url);
const batch = (part, round) => Array.from({ length: 50 }, (_, k) => ({ part, k, round }));

test.each(['write', 'flush', 'compact'])(
  'a server killed at any step of a %s loses nothing, while another serves',
  async (task) => {
    const { serve, store } = workspace();
    const env = { FILO_INLINE_BATCH_BYTES: '0', FILO_AUTO_MAINTENANCE: 'false', FILO_TEMP_DIR: tempFolder() };
    const other = await openForTest((await serve('', { env })).url);
    await other.sql('CREATE TABLE t (part INT, k INT, round INT, PRIMARY KEY (part, k))');
    await other.write('t', batch(0, 0), { flush: true });
    let step = 0;
    for (let killed = true; killed; ) {
      const victim = await serve('', { env: { ...env, DIE_AT_STEP: String(++step), NODE_OPTIONS: `--import=${DIE}` } });
      const db = await openForTest(victim.url);
      await db.write('t', batch(0, step), { flush: task === 'compact' });
      await db.write('t', batch(2, step), { flush: task === 'compact' });
      victim.child.kill('SIGUSR2');
      await once(victim.child.stdout, 'data');
      const work = task === 'write' ? db.write('t', batch(0, -step)) : db[task]('t');
      [killed] = await Promise.all([
        work.then(
          () => false,
          () => true,
        ),
        other.write('t', batch(1, step)),
      ]);
      if (killed) expect((await victim.ended).code).toBe('SIGKILL');

      const mayBe = task !== 'write' ? [step] : killed ? [step, -step] : [-step];
      expect(await rows(other, 'SELECT part, round, count(*) FROM t GROUP BY ALL ORDER BY part')).toEqual([
        [0, expect.toBeOneOf(mayBe), 50],
        [1, step, 50],
        [2, step, 50],
      ]);
    }
    // An object and an entry, each before and after.
    expect(step).toBeGreaterThan(4);
    await other.compact('t');
    expect((await (await openForTest(store)).check('t')).faults).toEqual([]);
    expect(readdirSync(env.FILO_TEMP_DIR), 'the folders of the two that live').toHaveLength(2);
  },
);

test('a server that cannot write a file refuses the write whole, and goes on when it can again', async () => {
  const { serve } = workspace();
  const { url, child } = await serve();
  const db = await openForTest(url);
  const limitFiles = (bytes) => execFileSync('prlimit', [`--pid=${child.pid}`, `--fsize=${bytes}:`]);
  const large = 'INSERT INTO t SELECT md5(range::TEXT) FROM range(20000)';
  await db.sql("CREATE TABLE t AS SELECT 'first' AS s");
  limitFiles(50_000);
  await refused(db.sql(large), 'unavailable', /too large|full/);
  await refused(db.write('t', Array(9000).fill({ s: 'some text' })), 'unavailable');
  expect(await rows(db, 'FROM t')).toEqual([['first']]);
  limitFiles('unlimited');
  expect(await value(db, `${large}; SELECT count(*) FROM t`)).toBe(20_001);
});

test.each(['copyFile', 'fsync', 'link'])(
  "a store's disk that is full at %s keeps nothing of the write",
  async (call) => {
    const store = tempFolder();
    const db = await openForTest(store, { inlineBatchBytes: 0 });
    await db.sql('CREATE TABLE t AS SELECT 1 AS n, NULL::TEXT AS s');
    const error = Object.assign(new Error('ENOSPC: no space left on device'), { code: 'ENOSPC' });
    const full =
      call === 'fsync'
        ? vi.spyOn(fs, call).mockImplementation((_, done) => done(error))
        : vi.spyOn(files, call).mockRejectedValue(error);
    const restore = () => syncBuiltinESMExports(full.mockRestore());
    onTestFinished(restore);
    syncBuiltinESMExports();
    // Only a large batch is copied.
    const s = call === 'copyFile' ? randomBytes(2e6).toString('base64') : null;
    await refused(db.write('t', [{ n: 2, s }]), 'unavailable', 'no space left');
    restore();
    expect(readdirSync(`${store}/staging`)).toEqual([]);
    await db.write('t', [{ n: 3 }]);
    expect(await rows(await openForTest(store), 'SELECT n FROM t')).toEqual([[1], [3]]);
  },
);
