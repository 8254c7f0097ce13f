// Every input gives a result or a refusal that blames the input. `FUZZ=7,5000` runs 5,000 inputs of each kind from seed 7.
import { gzipSync } from 'node:zlib';
import { tableFromArrays, tableToIPC } from 'apache-arrow';
import { expect, test } from 'vitest';
import { deaggregate } from '../../../dist/packages/aws/src/kpl.js';
import { columnsFromText, optionsFromText } from '../../../dist/packages/core/src/schema/spec.js';
import { FiloError } from '../../../dist/packages/filo/src/index.js';
import { openEngine } from '../../support/databases.js';
import { seeded } from '../../support/random.js';
import { serveForTest } from '../../support/servers.js';

const [SEED, INPUTS] = (process.env.FUZZ ?? '1,300').split(',').map(Number);

const SPLINTERS = [
  ...'\'"()[]{},;:.@$?*#\\/%-+= \n\r\t\0é😀\ud800',
  '--',
  '/*',
  '$$',
  '$0',
  '$99',
  '""',
  "''",
  '1e999',
  '-0',
  '9'.repeat(30),
  'NULL',
  ' AT (',
  '__proto__',
  'constructor',
];

function mutated(random, samples) {
  let text = random.pick(samples);
  for (let edits = 1 + random.below(3); edits > 0; edits--) {
    const [at, length] = [random.below(text.length + 1), random.below(8)];
    const borrowed = random.pick(samples).substr(random.below(60), 12);
    const [insert, skip] = random.pick([
      [random.pick(SPLINTERS), 0],
      [random.pick(SPLINTERS), 1],
      ['', length],
      [borrowed, length],
      [text.substr(at, length), 0],
    ]);
    text = text.slice(0, at) + insert + text.slice(at + skip);
  }
  return text;
}

/** Both outcomes must occur, or the inputs are not near enough to the edge. */
async function fuzz(samples, run) {
  const random = seeded(SEED);
  const outcomes = new Set();
  for (let count = 0; count < INPUTS; count++) {
    const input = mutated(random, samples);
    try {
      await run(input, random);
      outcomes.add('result');
    } catch (error) {
      const isClean =
        error instanceof FiloError && ['invalid', 'not_found', 'conflict', 'too_large'].includes(error.code);
      if (!isClean || /internal error|\/tmp\//i.test(error.message))
        expect.fail(`${JSON.stringify(input)}: ${error.code} ${error.stack}`);
      outcomes.add('refusal');
    }
  }
  expect([...outcomes].sort()).toEqual(['refusal', 'result']);
}

const TABLE = "CREATE TABLE IF NOT EXISTS t (k INT, s STRING, ts TIMESTAMP) OPTIONS (row_keys 'k', partition_keys 's')";

test('SQL', async () => {
  const db = await openEngine();
  const samples = [
    'CREATE TABLE d.u (a INT, "b c" DECIMAL(9,2), PRIMARY KEY (a)) USING filodb OPTIONS (partition_keys \':hash a 8\')',
    "INSERT INTO t (k, s, ts) VALUES (1, 'it''s', '2026-01-01T00:00:00+02:00'), (2, E'\\n', NULL)",
    "UPDATE t x SET ts = now() - INTERVAL 1 DAY WHERE x.s LIKE 'a%' /* why */",
    'DELETE FROM "t@0" WHERE k IN (SELECT k FROM t AT (COMMIT => 1)); FLUSH TABLE t',
    "WITH c AS (FROM filodb.t WHERE ts > '2026-01-01 00:00+01') SELECT s, count(*) FROM c GROUP BY ALL -- end",
    "EXPLAIN SELECT * FROM t a JOIN t AT (TIMESTAMP => now()) USING (k) WHERE a.s BETWEEN $t$a$t$ AND 'b'",
    'PIVOT t ON s USING sum(k)',
    'ALTER TABLE t ADD COLUMN IF NOT EXISTS z DOUBLE; RESTORE TABLE t TO COMMIT 1; DESCRIBE t; SHOW TABLES',
  ];
  await fuzz(samples, (sql) => db.sql(TABLE).then(() => db.sql(sql)));
});

test('names, columns, keys and durations', async () => {
  const db = await openEngine();
  const samples = [
    'd.a@1|k:int,"s, t":string,m:decimal(9,2)|:hash k 8,:stringPrefix "s, t" 2|:getOrElse m 1.5|12h',
    'b|k:long,ts:timestamp,d:double|:timeslice ts 1d,:round d 2.5,:monthOfYear k|:getOrElse ts 2026-01-01|7 days',
  ];
  let count = 0;
  await fuzz(samples, async (text) => {
    const [name, columns = '', ...rest] = text.split('|');
    const options = optionsFromText(
      ['partition_keys', 'segment_key', 'history'].map((option, at) => [option, rest[at] ?? '']),
    );
    const created = `n${count++}${name}`;
    const {
      database,
      version,
      commit,
      flushedRows,
      memtableRows,
      bytes,
      name: _,
      ...spec
    } = await db.createDataset(created, { ...options, columns: columnsFromText(columns) });
    // What it reports must define the same dataset again, and take a row.
    expect(await db.createDataset(`again${count}`, spec)).toMatchObject(spec);
    await db.write(created, [{}]);
  });
});

const ROWS = [
  'k,s,ts\r\n1,"a,""b""\nc",2026-01-01T00:00:00Z\r\n2,,20260101\r\n',
  '{"k": 1, "s": {"x": [1.5]}}\n{"k": 2, "ts": 0}\n',
  '[{"k": 1, "s": "\\u00e9"}, {"ts": "2026-01-01"}]',
];

test('text files', async () => {
  const db = await openEngine();
  await db.sql(TABLE);
  await fuzz(ROWS, (text, random) => {
    const options = random.chance(0.5) ? {} : { create: true, mode: 'overwrite', resetSchema: true };
    return db.importFiles(options.create ? 'inferred' : 't', [{ source: Buffer.from(text) }], options);
  });
});

test('binary files', async () => {
  const { db, call } = await serveForTest();
  const parquet = await call(
    'POST /v1/query',
    { sql: "SELECT 1 AS k, 'text' AS s" },
    { accept: 'application/vnd.apache.parquet' },
  );
  const samples = [
    parquet.bytes,
    tableToIPC(tableFromArrays({ k: Int32Array.of(1, 2), s: ['a', 'b'] })),
    gzipSync(ROWS[0]),
  ];
  await db.sql(TABLE);
  await fuzz(['x'], (_, random) => {
    const source = Buffer.from(random.pick(samples));
    for (let edits = 1 + random.below(2); edits > 0; edits--) source[random.below(source.length)] = random.below(256);
    return db.importFiles('t', [{ source }]);
  });
});

test('messages of streams', async () => {
  const db = await openEngine('memory:', { sources: { json: { kinesis: 'a' }, csv: { kinesis: 'b' } } });
  for (const format of ['json', 'csv'])
    await db.sql(
      `CREATE TABLE ${format}s (k INT, s STRING, ts TIMESTAMP) OPTIONS (source '${format}', format '${format}')`,
    );
  let sequence = 0;
  await fuzz([...ROWS, '{"dataset": "jsons", "rows": [{"k": 1, "s": 12345678901234567890}]}'], async (text) => {
    const source = text.includes('dataset') ? undefined : text.startsWith('k') ? 'csv' : 'json';
    const [data] = deaggregate(Buffer.from(text));
    const { retry, deadLetters } = await db.consume('shard', [{ offset: [String(sequence++), 0], data, source }]);
    expect(retry).toBeUndefined();
    if (deadLetters > 0) throw new FiloError('invalid', 'a dead letter');
  });
});

test('HTTP requests', async () => {
  const { db, call } = await serveForTest();
  const samples = [
    '/v1/datasets/t/rows?mode=append&version=0&row_keys=k&flush=false|application/json; charset=utf-8|*/*|%"caf%c3%a9"|[{"k": 1}]',
    '/v1/query|application/json|text/csv;q=0.5, application/*|key|{"sql": "SELECT $1, $2", "params": [[1, 2], {"type": "timestamp", "value": "2026-01-01T00:00:00Z"}]}',
  ];
  await fuzz(samples, async (text) => {
    await db.sql(TABLE);
    const [path, ...rest] = text
      .split('|')
      .map((part, at) => (at < 4 ? part.replace(/[^!-~]/g, at === 0 ? '%20' : ' ') : part));
    const [type = '', accept = '', key = '', body = ''] = rest;
    const { status, json } = await call(`POST /${path.slice(1)}`, body, {
      'content-type': type,
      accept,
      'idempotency-key': key,
    });
    if (status !== 200) throw new FiloError(json.code, json.detail);
  });
});
