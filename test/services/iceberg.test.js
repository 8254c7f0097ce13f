import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { python } from '../../scripts/python.mjs';
import { workspace } from '../support/commands.js';
import { openForTest } from '../support/databases.js';
import { outputOf, sparkEnv } from './clients.js';
import { fromMaven } from './jvm.js';

const generated = (
  from,
  to,
  salt,
) => `SELECT i, i - 50, (i - 40 + ${salt}) / 4, 'é' || repeat('x', i % 70) || i, nullif(i % 3, 0) = 1,
  make_timestamp((i - 50) * 1000000000 + 1), DATE '1969-12-01' + i::INT, ((i - 60) * 1.25)::DECIMAL(9, 2), (i - 60) * 12345678901234567890.5 FROM range(${from}, ${to}) r(i)`;

// Each filter is near a bound of some file, so a wrong bound would lose rows.
const FILTERS = [
  'id >= 0',
  'n <= -48',
  'x <= 0',
  "s > 'éxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx'",
  "day < '1969-12-04'",
  'price < -70.00',
];

test.for(['pyiceberg', 'spark'])('%s reads the same rows from what is published', async (engine) => {
  const { store, filo, folder } = workspace();
  const db = await openForTest(store, { autoMaintenance: false, fileRows: 60 });
  await db.sql(
    `CREATE TABLE t (id LONG PRIMARY KEY, n INT, x DOUBLE, s STRING, ok BOOL, ts TIMESTAMP, day DATE, price DECIMAL(9,2), wide DECIMAL(30,1))`,
  );
  // Filo encodes the pages of an indexed file, and of a little JSON, by itself.
  const roomy = await openForTest(store, { autoMaintenance: false, inlineBatchBytes: 0 });
  const indexed = async () => {
    await roomy.sql(`INSERT OVERWRITE t (id, n, x, "the text", ok, ts, day, price, wide)
      SELECT * REPLACE ((hash(i) >> 12)::LONG AS i) FROM (${generated(0, 9000, 0)})`);
    await roomy.flush('t');
    expect(String((await roomy.sql('EXPLAIN FROM t WHERE id = (hash(1::LONG) >> 12)::LONG')).rows)).toMatch(
      'key index',
    );
  };
  const row = (_, id) => ({
    id,
    n: id % 3 ? -id : null,
    x: id / 8,
    'the text': `é${id % 4}`,
    ok: id % 2 === 0,
    ts: `2026-01-01 00:00:00.${100_001 + 1000 * id}`,
    day: '1969-12-31',
    price: id / 4,
  });
  const [reads, expected] = [[], []];
  for (const [change, filters = FILTERS.slice(0, 1)] of [
    ['SELECT 1'],
    [`INSERT INTO t ${generated(0, 100, 0)}`, FILTERS],
    [`INSERT INTO t ${generated(90, 120, 7)}; DELETE FROM t WHERE id % 11 = 0; UPDATE t SET s = NULL WHERE id = 5`],
    [
      'ALTER TABLE t RENAME COLUMN s TO "the text"; ALTER TABLE t DROP COLUMN n; ALTER TABLE t ADD COLUMN n INT; INSERT INTO t (id, n) VALUES (1, 1)',
    ],
    ['COMPACT TABLE t; VACUUM TABLE t'],
    [indexed, ['id >= 0', 'price < -70.00']],
    [() => roomy.write('t', Array.from({ length: 600 }, row)), ['id < 1000']],
  ]) {
    await (typeof change === 'string' ? db.sql(change) : change());
    const location = (await filo('publish t')).trim();
    for (const filter of filters) {
      const { columns, rows } = await db.sql(`FROM t WHERE ${filter} ORDER BY id`);
      reads.push([location, filter]);
      expected.push(rows.map((row) => Object.fromEntries(columns.map(({ name }, index) => [name, row[index]]))));
    }
  }
  const jars =
    engine === 'spark' ? fromMaven('iceberg', 'org.apache.iceberg:iceberg-spark-runtime-4.1_2.13:1.12.0') : '';
  const args = [resolve('test/services/clients/read_iceberg.py'), engine, jars, JSON.stringify(reads)];
  const output = await outputOf(python(), args, { env: sparkEnv(), cwd: folder, timeout: 120_000 });
  expect(
    output
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toEqual(expected);
});
