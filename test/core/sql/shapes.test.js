import { expect, onTestFinished, test } from 'vitest';
import { DuckDB } from '../../../dist/packages/core/src/duckdb/duckdb.js';
import { shapeOf, treeLike } from '../../../dist/packages/core/src/sql/shapes.js';
import { parseSelect } from '../../../dist/packages/core/src/sql/tree.js';
import { openForTest, rows, tempFolder } from '../../support/databases.js';

const VALUES = {
  $s: ["'a'", "''", "'it''s longer'", "'year'", "'1'"],
  $n: ['0', '1', '3', '007', '30', '999999999', '9999999999', '1.5'],
};

const REUSED = [
  'SELECT a, count(*) FROM t WHERE b = $s AND c > $n GROUP BY 1 ORDER BY a LIMIT 5',
  "SELECT 'kept' FROM t WHERE b IN ($s, $s) OR c BETWEEN $n AND 9 ORDER BY 1",
  'FROM t WHERE d > TIMESTAMP $s - INTERVAL $s AND e LIKE $s ESCAPE $s',
  'FROM t WHERE CASE $n WHEN a THEN $s WHEN b THEN $s END = c[$n:$n]',
];

const ODD = [
  'FROM t WHERE a = -$n AND b = - -$n AND c = -($n)',
  'FROM t WHERE a = $s\n$s',
  'FROM t WHERE a = x$s OR a = N$s OR a = e$s',
  'FROM t WHERE a::DECIMAL($n, 0) = b::FLOAT($n)',
  'FROM t WHERE a::TIMESTAMP($n) = b::VARCHAR($n)',
  'FROM t WHERE a::ENUM($s, $s) = b::INT[$n]',
  'FROM t WHERE extract($s FROM d) = INTERVAL $n DAY + INTERVAL $s HOUR',
  'FROM t WHERE {$s: $n} = #$n',
  'FROM t WHERE substring(a FOR $n) = b AT TIME ZONE $s AND COLUMNS($s) IS TRUE',
  'FROM t WHERE a IN (SELECT $n FROM u WHERE b = $s GROUP BY a + $n, a + $n)',
  'SELECT $n AS $s FROM $s WHERE true GROUP BY $s, $s USING SAMPLE $n',
  "FROM t WHERE a = 'é' AND b = $s ORDER BY c",
];

test("a tree that is made from an earlier query's is the one that DuckDB would give", async () => {
  const duckdb = await DuckDB.start(tempFolder(), { threads: 1, memoryBytes: 1e8 });
  onTestFinished(() => duckdb.close());
  for (const pattern of [...REUSED, ...ODD]) {
    const holes = pattern.match(/\$[sn]/g);
    const filled = (base, hole, choice) => {
      let at = 0;
      return pattern.replace(/\$[sn]/g, (kind) => VALUES[kind][(at++ === hole ? choice : base) % VALUES[kind].length]);
    };
    const texts = new Set(
      [0, 1, 2, 3].flatMap((base) =>
        holes.flatMap((kind, hole) => VALUES[kind].map((_, at) => filled(base, hole, at))),
      ),
    );
    const parsed = [];
    for (const sql of texts)
      parsed.push({ sql, ...shapeOf(sql), root: await parseSelect(duckdb, sql).catch(() => undefined) });
    let reused = 0;
    for (const known of parsed.filter(({ id, root }) => id && root)) {
      for (const other of parsed.filter(({ id, sql }) => id === known.id && sql !== known.sql)) {
        const tree = treeLike(known, other);
        if (!tree) continue;
        expect(JSON.stringify(tree), `${known.sql} → ${other.sql}`).toBe(JSON.stringify(other.root));
        reused++;
      }
    }
    if (REUSED.includes(pattern)) expect(reused, pattern).toBeGreaterThan(texts.size);
  }
});

test('queries that differ only in their values each prune and filter by their own', async () => {
  const db = await openForTest();
  const hosts = ['a', "b's", 'a much longer name'];
  await db.write(
    't',
    hosts.flatMap((host) => [1, 20, 300].map((n) => ({ host, n }))),
    { create: true, partitionKeys: ['host'], flush: true },
  );
  for (const [index, host] of hosts.entries()) {
    const sql = `SELECT host, count(*) FROM t WHERE host = '${host.replace("'", "''")}' AND n > ${15 ** index}
      AND n IN (FROM (SELECT n FROM t WHERE host = 'a')) GROUP BY 1`;
    expect(await rows(db, sql)).toEqual([[host, [2, 2, 1][index]]]);
  }
});
