import { DuckDBInstance } from '@duckdb/node-api';
import { expect, test } from 'vitest';
import { complete } from '../../../dist/packages/explore/src/complete.js';
import { sqlName } from '../../../dist/packages/explore/src/names.js';
import { workspace } from '../../support/commands.js';
import { openForTest } from '../../support/databases.js';

async function withSongs() {
  const db = await openForTest();
  await db.sql(
    `CREATE TABLE songs (id INT, title STRING, "play count" INT); CREATE TABLE demo.flights (origin STRING, "order" INT)`,
  );
  return db;
}

test('a fault has its position, and a mistyped name the nearest one', async () => {
  const db = await withSongs();
  for (const [marked, meant] of [
    ['SELECT «titel» FROM songs', 'title'],
    ['SELECT s.«titel» FROM songs s', 'title'],
    ['SELECT * EXCLUDE («titel») FROM songs', 'title'],
    ['SELECT «"play cont"» FROM songs', 'play count'],
    ['SELECT count(*) AS total FROM songs ORDER BY «totl»', 'total'],
    ["SELECT 1 AS titel;; -- titel\nUPDATE songs SET «titel» = 'a'", 'title'],
    ["DELETE FROM songs WHERE «titel» = 'titel'", 'title'],
    ["INSERT INTO songs («titel») VALUES ('a')", 'title'],
    ['ALTER TABLE songs DROP COLUMN «titel»', 'title'],
    ['FROM «snogs»', 'songs'],
    ['DESCRIBE «song»', 'songs'],
    ['FROM «flights»', 'demo.flights'],
    ['FROM demo.«flihgts»', 'demo.flights'],
    ['«selec» 1', 'SELECT'],
    ['«SHOW» TABELS', 'SHOW TABLES'],
    ['FROM «elephants»'],
    ['SELECT «elephant» FROM songs'],
    ['SELECT «cont»(*) FROM songs'],
    ["SELECT '😀', /* , */ 1,   «,» 2"],
    ['INSERT INTO songs SELECT id FROM songs WHERE id IN (SELECT id FROM «WHERE»)'],
    ['SELECT 1 + 1 «+»'],
    ['CREATE TABLE t (a INT) USING «a»'],
    ["SELECT «'never closed»"],
    ["SELECT 1; «SELECT 'a'::INT»; SELECT 2"],
  ]) {
    const sql = marked.replace(/[«»]/g, '');
    const { message, position: { start, end } = {} } = await db.sql(sql).catch((error) => error);
    expect(`${sql.slice(0, start)}«${sql.slice(start, end)}»${sql.slice(end)}`).toBe(marked);
    expect(/; did you mean "(.*)"\?/.exec(message)?.[1], message).toBe(meant);
  }
  await expect(db.flush('song')).rejects.toThrow('did you mean "songs"?');
  await expect(db.write('songs', [{ titel: 'a' }])).rejects.toThrow('did you mean "title"?');
});

test('completion offers what fits the place', async () => {
  const datasets = await (await withSongs()).listDatasets();
  for (const [marked, texts] of [
    ['sel|', ['select']],
    ['SELECT * FROM |', ['demo.flights', 'songs']],
    ['SELECT * FROM fl|', ['demo.flights']],
    ['SELECT * FROM demo.|', ['demo.flights']],
    ['FROM demo.flights; SELECT | FROM songs', ['id', 'title', '"play count"']],
    ['SELECT f.| FROM songs JOIN demo.flights AS f', ['origin', '"order"']],
    ['SELECT "play c|" FROM songs', ['"play count"']],
    ['SELECT ori|', ['origin']],
    ["SELECT 'ti|", []],
    ['SELECT 1 -- ti|', []],
  ]) {
    const { suggestions } = complete(marked.replace('|', ''), marked.indexOf('|'), datasets);
    expect(
      suggestions.map(({ text }) => text),
      marked,
    ).toEqual(texts);
  }
});

test('every word that DuckDB reserves is offered in quotes', async () => {
  const connection = await (await DuckDBInstance.create()).connect();
  const sql = "SELECT keyword_name FROM duckdb_keywords() WHERE keyword_category IN ('reserved', 'type_function')";
  const words = (await (await connection.run(sql)).getRows()).flat();
  expect(words.map(sqlName)).toEqual(words.map((word) => `"${word}"`));
});

test('an estimate gives its margins when asked', async () => {
  const db = await openForTest();
  await db.sql(`CREATE TABLE t AS SELECT n % 2 AS k, n % 101 AS v FROM range(20000) r(n);
    CREATE SAMPLE TABLE s OPTIONS (baseTable 't', qcs 'k')`);
  const query = (from) => `SELECT k, avg(v) AS mean, absolute_error(mean) FROM ${from} GROUP BY k ORDER BY k DESC`;
  const { rows, stats } = await db.sql(`${query('t')} WITH ERROR`, { margins: true });
  expect(stats.margins).toEqual(rows.map(([, , error]) => [null, error, null]));
  const direct = await db.sql('SELECT k, avg(v) FROM s GROUP BY k ORDER BY k DESC', { margins: true });
  expect(direct.stats.margins).toEqual(rows.map(([, , error]) => [null, error]));
  expect((await db.sql(query('s'))).stats.margins).toBeUndefined();
});

test("every command's help has an example, and a mistyped command the nearest", async () => {
  const { filo, run } = workspace();
  const help = await filo('--help');
  const commands = [...help.split('Commands:')[1].matchAll(/^ {2}(?!help|filo)([\w-]+)/gm)].map(([, name]) => name);
  expect(commands).toEqual(expect.arrayContaining(['create', 'serve', 'demo']));
  expect(help).toMatch(/Examples?:\n {2}filo /);
  const helps = await Promise.all(commands.map((command) => filo(`${command} --help`)));
  expect(helps.map((text) => /Examples?:\n {2}filo (\S+)/.exec(text)?.[1])).toEqual(commands);
  expect((await run('dead-letters replya')).stderr).toContain('did you mean "replay"?');
  expect(await run('improt')).toMatchObject({ code: 2, stderr: expect.stringContaining('Did you mean import?') });
});
