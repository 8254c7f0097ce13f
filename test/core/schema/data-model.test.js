import { describe, expect, test } from 'vitest';
import { openForTest, refused, rows, value } from '../../support/databases.js';

async function database(sql) {
  const db = await openForTest();
  if (sql) await db.sql(sql);
  return db;
}

const columnsOf = async (db, name) => (await db.describe(name)).columns.map(({ name, type }) => `${name}:${type}`);

describe('types', () => {
  test('every type keeps its extremes, before and after a flush', async () => {
    const db = await database(
      'CREATE TABLE t (i INT, l LONG, d DOUBLE, s STRING, b BOOL, t TIMESTAMP, y DATE, m DECIMAL(38,4))',
    );
    const big = `${'9'.repeat(34)}.9999`;
    const expected = [
      [-2147483648, '-9223372036854775808', -Infinity, '', false, '0001-01-01T00:00:00.000Z', '0001-01-01', `-${big}`],
      [2147483647, '9223372036854775807', 5e-324, 'a\0😀', true, '9999-12-31T23:59:59.999999Z', '9999-12-31', big],
      Array(8).fill(null),
    ];
    const named = expected.map((row) => Object.fromEntries(row.map((cell, index) => ['ildsbtym'[index], cell])));
    await db.write('t', named);
    expect(await rows(db, 'FROM t')).toEqual(expected);
    await db.compact('t');
    expect(await rows(db, 'FROM t')).toEqual(expected);
  });

  test('SQL spellings map to the types', async () => {
    const db = await database(`CREATE TABLE t (a INTEGER, b SMALLINT, c BIGINT, d FLOAT, e REAL, f TEXT, g VARCHAR(9),
      h CHAR(2), i BOOLEAN, j TIMESTAMPTZ, k DECIMAL(5, 1)) USING column`);
    expect((await columnsOf(db, 't')).join(' ')).toBe(
      'a:int b:int c:long d:double e:double f:string g:string h:string i:bool j:timestamp k:decimal(5,1)',
    );
  });

  test('a timestamp is read from ISO 8601, epoch milliseconds or a Date', async () => {
    const db = await database('CREATE TABLE t (t TIMESTAMP)');
    const forms = ['2026-03-14T12:00:00+02:00', '2026-03-14 10:00', 1773482400000, new Date(1773482400000)];
    await db.write(
      't',
      forms.map((t) => ({ t })),
    );
    expect(await rows(db, 'SELECT t, count(*) FROM t GROUP BY t')).toEqual([['2026-03-14T10:00:00.000Z', 4]]);
  });
});

describe('keys', () => {
  test.each([
    [':string /0', 'int', 7, '/0'],
    [':getOrElse c none', 'string', null, 'none'],
    [':round c 10', 'int', 28, '20'],
    [':round c 10', 'long', -1, '-10'],
    [':round c 2.5', 'double', 4.999, '2.5'],
    [':round c 60000', 'timestamp', '2026-01-01T10:00:59Z', '2026-01-01T10:00:00.000Z'],
    [':stringPrefix c 2', 'string', '😀é!', '😀é'],
    [':hash c 10', 'string', 'Ndamukong', '4'],
    [':hash c 10', 'string', 'Rodney', '1'],
    [':hash c 10', 'string', '😀', '9'],
    [':hash c 10', 'long', -27, '7'],
    [':hash c 10', 'timestamp', 1234, '4'],
    [':hash c 10', 'date', '1970-01-13', '2'],
    [':hash c 10', 'bool', true, '1'],
    [':hash c 10', 'decimal(5,2)', '1.23', '3'],
    [':hash c 10', 'double', 1, '8'],
    [':hash c 10', 'string', null, null],
    [':timeslice c 30s', 'long', 59_999, '30000'],
    [':timeslice c 1d', 'timestamp', '1969-12-31T23:00:00Z', '1969-12-31T00:00:00.000Z'],
    [':monthOfYear c', 'long', 5_097_600_000, '3'],
  ])('%s of the %s %j is %j', async (key, type, c, expected) => {
    const db = await database();
    await db.write('t', [{ c }], { create: true, columns: [{ name: 'c', type }], partitionKeys: [key], flush: true });
    expect((await db.analyze('t')).largestPartitions[0].key).toEqual([expected]);
    expect(
      await value(db, 'SELECT count(*) FROM t WHERE c IS NOT DISTINCT FROM $1', {
        params: [await value(db, 'FROM t')],
      }),
    ).toBe(1);
  });

  test('a bad definition is refused with every fault', async () => {
    const db = await database();
    const columns = ['id:int', 'ID:int', 's:string', 'x:blob'].map((text) => text.split(':'));
    const spec = {
      columns: columns.map(([name, type]) => ({ name, type })),
      partitionKeys: [':nope id', ':hash id 0', ':round s 10', ':hash id', 'missing'],
      rowKeys: [':hash id 4'],
      history: 'long',
    };
    const faults = ['another column', '"blob"', ':nope', 'above zero', '"s" is string', 'number of arguments'];
    await refused(db.createDataset('t', spec), 'invalid', ...faults, '"missing"', ':getOrElse', 'not a duration');
    expect(await db.listDatasets()).toEqual([]);
  });

  test('the partition and segment keys are part of the identity of a row', async () => {
    const db = await database(`CREATE TABLE t (p INT, s INT, k INT, v INT)
        OPTIONS (partition_keys 'p', segment_key ':round s 10', row_keys 'k');
      INSERT INTO t VALUES (1, 1, 1, 1), (2, 1, 1, 2), (1, 11, 1, 3); INSERT INTO t VALUES (1, 9, 1, 4)`);
    expect(await rows(db, 'SELECT v FROM t ORDER BY v')).toEqual([[2], [3], [4]]);
  });

  test('NULL, the zeros and the NaNs are one key each', async () => {
    const db = await database('CREATE TABLE t (k DOUBLE PRIMARY KEY, v INT)');
    const keys = [null, 0, 'NaN', null, '-0.0', '-nan'];
    for (const [v, k] of keys.entries()) await db.write('t', [{ k, v }], { flush: v === 2 });
    expect(await rows(db, 'SELECT v FROM t ORDER BY v')).toEqual([[3], [4], [5]]);
  });

  test('the higher sequence value wins whenever it arrives, until its row is deleted', async () => {
    const db = await database("CREATE TABLE t (k INT PRIMARY KEY, q INT, v STRING) OPTIONS (sequence_column 'q')");
    const after = async (sql) => value(db, `${sql}; SELECT v FROM t`);
    expect(await after("INSERT INTO t VALUES (1, 5, 'five'), (1, 4, 'four'); FLUSH TABLE t")).toBe('five');
    expect(await after("INSERT INTO t VALUES (1, 3, 'late'), (1, NULL, 'null')")).toBe('five');
    expect(await after("INSERT INTO t VALUES (1, 5, 'tie'); FLUSH TABLE t")).toBe('tie');
    expect(await after("DELETE FROM t; INSERT INTO t VALUES (1, 0, 'new')")).toBe('new');
  });

  test.each(['', "OPTIONS (row_keys 'k', bulk_write_mode true)"])('duplicates are kept with "%s"', async (options) => {
    const db = await database(`CREATE TABLE t (k INT) ${options};
      INSERT INTO t VALUES (1), (1); FLUSH TABLE t; INSERT INTO t VALUES (1); COMPACT TABLE t`);
    expect(await value(db, 'SELECT count(*) FROM t')).toBe(3);
  });

  test('no chunkset holds more rows than chunk_size', async () => {
    const db = await database('CREATE TABLE t OPTIONS (chunk_size 30) AS FROM range(100); FLUSH TABLE t');
    expect(await db.analyze('t')).toMatchObject({ chunksets: 4, histograms: { rowsPerChunkset: { max: 30 } } });
  });
});

describe('names', () => {
  test('names match in any case, and keep their own', async () => {
    const db = await database();
    await db.write('Shop.Orders', [{ 'Unit "Price"': 1, 'a.b': 2 }], { create: true });
    await db.write('ORDERS', [{ 'unit "price"': 3 }], { database: 'shop' });
    const { columns, rows: found } = await db.sql('FROM shop.orders ORDER BY 1');
    expect(columns.map(({ name }) => name)).toEqual(['Unit "Price"', 'a.b']);
    expect(found.flat()).toEqual([1, 2, 3, null]);
    expect(await rows(db, 'SHOW TABLES FROM shop')).toEqual([['Orders']]);
  });

  test('databases keep their datasets apart', async () => {
    const db = await database('CREATE DATABASE d; CREATE TABLE d.t AS SELECT 1 AS a; CREATE TABLE t AS SELECT 2 AS a');
    expect(await rows(db, 'SELECT t.a, filodb.t.a FROM filodb.t')).toEqual([[2, 2]]);
    expect(await value(db, 'FROM t', { database: 'd' })).toBe(1);
    await refused(db.sql('CREATE DATABASE D'), 'conflict');
    await refused(db.sql('DROP DATABASE d'), 'conflict', 'holds datasets');
    expect(await rows(db, 'DROP TABLE d.t; DROP DATABASE d; SHOW DATABASES')).toEqual([['filodb']]);
  });
});

describe('versions', () => {
  test('a version has its own rows, and starts with the columns of the one below', async () => {
    const db = await database('CREATE TABLE t (k INT PRIMARY KEY, a INT); INSERT INTO t VALUES (1, 1)');
    await db.write('t', [{ k: 1, b: 'x' }], { version: 2, mergeSchema: true });
    await db.sql(`ALTER TABLE "t@5" ALTER COLUMN a TYPE STRING; INSERT INTO "t@5" VALUES (1, 'text', 'y')`);
    expect(await rows(db, 'FROM t')).toEqual([[1, 1]]);
    expect(await rows(db, 'FROM t', { version: 2 })).toEqual([[1, null, 'x']]);
    expect(await rows(db, 'FROM "t@5"')).toEqual([[1, 'text', 'y']]);
    expect((await db.sql('FROM "t@1"')).columns).toHaveLength(2);
  });

  test('truncating touches one version, and dropping all', async () => {
    const db = await database('CREATE TABLE t AS SELECT 1 AS a; INSERT INTO "t@1" VALUES (2); TRUNCATE TABLE t');
    expect(await rows(db, 'FROM t UNION ALL FROM "t@1"')).toEqual([[2]]);
    for (const drop of [() => db.dropDataset('t', { version: 1 }), () => db.sql('DROP TABLE "t@0"')])
      await refused(drop(), 'invalid', 'every version', 'truncate');
    await db.dropDataset('t');
    await refused(db.sql('FROM "t@1"'), 'not_found');
    expect(await rows(db, 'CREATE TABLE t (b INT); FROM "t@1"')).toEqual([]);
  });
});

describe('writes', () => {
  const KEYED = 'CREATE TABLE t (k INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 1), (2, 2)';

  test('each save mode does what it says', async () => {
    const db = await database(KEYED);
    await refused(db.write('t', [{ k: 9 }], { mode: 'error' }), 'conflict', 'already exists');
    expect((await db.write('t', [{ k: 9 }], { mode: 'ignore' })).rows).toBe(0);
    await db.write('t', [{ k: 2 }]);
    expect((await rows(db, 'FROM t ORDER BY k')).flat()).toEqual([1, 1, 2, null]);
    await db.write('t', [{ k: 3 }, { k: 3, v: 3 }], { mode: 'overwrite' });
    expect(await rows(db, 'FROM t')).toEqual([[3, 3]]);
    for (const mode of ['error', 'ignore'])
      expect((await db.write(mode, [{ k: 1 }], { mode, create: true })).rows).toBe(1);
  });

  test('only create makes a dataset, and keys that contradict one are refused', async () => {
    const db = await database(KEYED);
    await refused(db.write('typo', [{ k: 1 }]), 'not_found', 'typo');
    await refused(db.write('t', [{ k: 1 }], { rowKeys: ['v'] }), 'conflict', 'row_keys', 'reset_schema');
    expect((await db.write('t', [{ k: 1 }], { rowKeys: ['K'], create: true })).rows).toBe(1);
  });

  test('reset_schema replaces columns and keys, and the old ones stay in history', async () => {
    const db = await database(KEYED);
    await db.write('t', [{ k: 'a' }, { k: 'a' }], { mode: 'overwrite', resetSchema: true });
    expect(await rows(db, 'FROM t')).toEqual([['a'], ['a']]);
    expect(await value(db, 'SELECT sum(v) FROM t AT (COMMIT => 2)')).toBe(3);
  });

  test('merge_schema adds columns, even from writers that race', async () => {
    const db = await database(KEYED);
    await Promise.all(['a', 'b'].map((name, k) => db.write('t', [{ k, [name]: 1.5 }], { mergeSchema: true })));
    expect((await columnsOf(db, 't')).sort()).toEqual(['a:double', 'b:double', 'k:int', 'v:int']);
    expect(await rows(db, 'SELECT sum(a), sum(b), count(*) FROM t')).toEqual([[1.5, 1.5, 3]]);
  });

  test('a renamed key keeps its rows, and cannot be dropped', async () => {
    const db = await database(`${KEYED}; FLUSH TABLE t; ALTER TABLE t RENAME COLUMN k TO id`);
    await db.write('t', [{ id: 1, v: 5 }]);
    expect((await rows(db, 'SELECT id, v FROM t ORDER BY id')).flat()).toEqual([1, 5, 2, 2]);
    await refused(db.sql('ALTER TABLE t DROP COLUMN id'), 'invalid', 'part of the key');
    await refused(db.sql('ALTER TABLE t RENAME COLUMN v TO ID'), 'conflict');
    await refused(db.sql('ALTER TABLE t ALTER COLUMN v TYPE STRING'), 'conflict', 'new version');
  });
});
