import { expect, test } from 'vitest';
import { openForTest, refused, rows } from '../../support/databases.js';

test('the splits of a commit hold each of its rows once, whatever is written meanwhile, even with no history', async () => {
  const db = await openForTest('memory:', { autoMaintenance: false });
  await db.sql(`CREATE TABLE t OPTIONS (row_keys id, partition_keys part, history none, chunk_size 100) AS
    SELECT id, id % 9 AS part, 0 AS n FROM range(60000) r(id); FLUSH TABLE t; INSERT INTO t SELECT id, part, 1 FROM t WHERE id % 7 = 0`);
  const [{ commit }, sql] = [await db.describe('t'), 'SELECT count(*), sum(n) FROM t WHERE part <> 2'];
  const [expected] = await rows(db, sql);
  await db.sql('DELETE FROM t WHERE id < 500; COMPACT TABLE t');
  for (const count of [1, 3, 50]) {
    const parts = [];
    for (let index = 0; index < count; index++)
      parts.push(...(await rows(db, sql, { split: { commit, index, count } })));
    expect([0, 1].map((at) => parts.reduce((total, part) => total + part[at], 0))).toEqual(expected);
    expect(parts.filter(([found]) => found > 0).length).toBeGreaterThanOrEqual(Math.min(count, 3));
  }
  await refused(db.sql('FROM t a, t b', { split: { commit, index: 0, count: 2 } }), 'invalid', 'one table');
  await refused(db.sql('DELETE FROM t', { columnsOnly: true }), 'invalid', 'for a SELECT');
});

test('an upload commits the uploads that it includes, in order and once', async () => {
  const db = await openForTest();
  await db.sql('CREATE TABLE t (k INT PRIMARY KEY, n INT)');
  const ids = [];
  for (const n of [0, 1, 2, 3]) {
    ids.push(await db.createUpload('t'));
    await db.uploadPart('t', ids[n], 0, { source: Buffer.from(`k,n\n0,${n}\n${n + 1},${n}`), format: 'csv' });
  }
  const written = await db.commitUpload('t', ids[0], { include: [ids[2], ids[1]] });
  expect(await db.commitUpload('t', ids[0])).toEqual(written);
  expect(await rows(db, 'FROM t ORDER BY k')).toEqual([
    [0, 1],
    [1, 0],
    [2, 1],
    [3, 2],
  ]);
  await refused(db.commitUpload('t', ids[3], { include: [ids[1]] }), 'not_found', 'no upload');
});
