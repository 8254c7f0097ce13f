import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { workspace } from '../../support/commands.js';
import { openEngine, refused, rows, tempFolder, value } from '../../support/databases.js';
import { plainDuckDB } from '../../support/reference.js';
import { call, serveForTest } from '../../support/servers.js';

test("none of DuckDB's table functions, views, or macros over them can be reached, but the documented few", async () => {
  const [db, plain] = [await openEngine(), await plainDuckDB()];
  const list = async (sql) => (await plain(sql)).flat();
  const allowed = ['generate_series', 'json_each', 'json_tree', 'range', 'repeat', 'repeat_row', 'unnest'];
  const tables = await list("SELECT DISTINCT function_name FROM duckdb_functions() WHERE function_type LIKE 'table%'");
  for (const name of tables.filter((each) => !allowed.includes(each)))
    await refused(db.sql(`FROM "${name}"('x')`), 'invalid', 'not allowed');
  const macros =
    await list(String.raw`SELECT DISTINCT function_name FROM duckdb_functions() WHERE function_type = 'macro'
    AND regexp_matches(macro_definition, '\b(duckdb_\w+|pragma_\w+|current_setting|getenv|current_query)\(')`);
  for (const name of [...macros, 'getenv']) await refused(db.sql(`SELECT "${name}"('x')`), 'invalid', 'not allowed');
  for (const name of await list("SELECT view_name FROM duckdb_views() WHERE database_name = 'system'")) {
    for (const sql of [
      `FROM ${name}`,
      `WITH a AS (FROM ${name}), ${name} AS (SELECT 1) FROM a`,
      `WITH RECURSIVE ${name} AS (FROM ${name}) FROM ${name}`,
    ])
      await refused(db.sql(sql), 'not_found', name);
  }
  expect(Math.min(tables.length, macros.length)).toBeGreaterThan(3);
});

test("a query sees nothing that another left, nor where a dataset's files are", async () => {
  const db = await openEngine();
  await db.sql("CREATE TABLE t AS SELECT 'private' AS s; PIVOT t ON s");
  await db.sql('WITH mine AS (FROM t) FROM mine WHERE s = $1', { params: ['private'] });
  await refused(db.sql('FROM mine'), 'not_found');
  for (const hidden of ['filename', 'file_row_number', 'c1', 'rowid'])
    await refused(db.sql(`SELECT ${hidden} FROM t`), 'invalid', 'not found');
  const connection = await db.withServices(({ tables }) => tables.duckdb.connect());
  const left = await connection.run('FROM duckdb_types() WHERE NOT internal');
  expect(await left.getRows()).toEqual([]);
  connection.closeSync();
});

const NASTY = [
  "'; DROP TABLE t; --",
  '" FROM range(9) --',
  '/etc/passwd',
  '\\ $1 ? %s {x}',
  'a=b/*',
  '__proto__',
  '#0',
];

test('names and values become neither SQL nor paths', async () => {
  const store = tempFolder();
  const db = await openEngine(store, { inlineBatchBytes: 0 });
  const quoted = (name) => `"${name.replaceAll('"', '""')}"`;
  for (const name of NASTY) {
    const [dataset, table, column] = [`${name}.${name}`, `${quoted(name)}.${quoted(name)}`, `../${name}`];
    const keys = { partitionKeys: [`:getOrElse ${quoted(column)} ${quoted(name)}`], rowKeys: [column] };
    for (const flush of [true, false])
      await db.write(dataset, [{ [column]: column, [name]: 1 }, {}], { create: true, flush, ...keys });
    await db.sql(`UPDATE ${table} SET ${quoted(name)} = 2 WHERE upper(${quoted(column)}) = upper($1)`, {
      params: [column],
    });
    expect(await rows(db, `FROM ${table} ORDER BY 2`), name).toEqual([
      [column, 2],
      [null, null],
    ]);
  }
  expect(
    readdirSync(store, { recursive: true }).filter((path) => !/^[a-z0-9./-]+$/.test(path) || /passwd/.test(path)),
  ).toEqual([]);
});

test('a value in a message cannot drive the terminal, or forge a line', async () => {
  const { stderr } = await workspace().run('sql', "SELECT (chr(27) || '[2J' || chr(10) || 'error: forged')::INT");
  expect(stderr).toContain('\\x1b[2J');
  expect(stderr.match(/^error/gm)).toHaveLength(1);
});

test('no token is ever printed, right or wrong', async () => {
  const [right, wrong] = ['right-7f3a9c', 'wrong-51be20'];
  const { serve, run } = workspace({ 'broken.json': `{"token": "${right}",}`, 'typo.json': `{"tokn": "${right}"}` });
  const { url, child, ended } = await serve('', { env: { FILO_TOKEN: right } });
  const said = [
    await run(`list --url ${url}`, { env: { FILO_TOKEN: wrong } }),
    await run(`list --url ${url.replace('//', `//user:${right}@`)}`),
    await run(`sql nonsense --url ${url}`, { env: { FILO_TOKEN: right } }),
    await run('list --config broken.json'),
    await run('list --config typo.json'),
    (await call(url, 'GET /v1/nowhere', undefined, { authorization: `Bearer ${right}` })).text,
  ];
  child.kill();
  expect(JSON.stringify([...said, await ended])).not.toMatch(/7f3a9c|51be20/);
  expect(said[0].stderr).toContain('token');
});

test.each([undefined, 'token'])(
  'with the token %s, another site or a foreign host gets nothing, health included',
  async (token) => {
    const { call: ask } = await serveForTest({ token });
    for (const headers of [
      { origin: 'https://other.example' },
      { origin: 'null' },
      { host: 'rebound.example' },
      { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'script' },
    ]) {
      for (const line of ['GET /v1/health', 'GET /v1/datasets', 'OPTIONS /v1/sql', 'POST /v1/sql']) {
        const answer = await ask(line, undefined, headers);
        expect(answer.status, `${line} ${JSON.stringify(headers)}`).toBeOneOf([401, 403]);
        expect(Object.keys(answer.headers).join()).not.toContain('access-control');
      }
    }
    expect((await ask('GET /v1/health')).headers).toMatchObject({ 'x-content-type-options': 'nosniff' });
  },
);

test('CSV can be had with no cell that a spreadsheet would run', async () => {
  const sql = `SELECT '=1+1' AS "@a", '+1' AS b, ' -x' AS c, -1.50 AS d, 'a=b;=1' AS e, -9007199254740993 AS f`;
  const safe = "'@a,b,c,d,e,f\n'=1+1,'+1,' -x,-1.50,a=b;'=1,-9007199254740993\n";
  const { call: ask, db } = await serveForTest();
  expect((await ask('POST /v1/query', { sql, escapeFormulas: true }, { accept: 'text/csv' })).text).toBe(safe);
  expect(await workspace().filo('sql --format csv --escape-formulas', sql)).toBe(safe);
  expect((await ask('POST /v1/query', { sql }, { accept: 'text/csv' })).text).toContain(`\n${await value(db, sql)},`);
});
