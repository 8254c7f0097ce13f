import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { openForTest, rows } from '../../support/databases.js';
import { serveForTest } from '../../support/servers.js';

describe.each([
  ['embedded', () => openForTest()],
  ['behind a URL', async () => openForTest((await serveForTest()).url)],
])('a database that is %s', (_, opened) => {
  test('has only methods that the docs name', async () => {
    const db = await opened();
    const docs = readFileSync('docs/library.md', 'utf8');
    expect(Object.getPrototypeOf(db)).toBe(Object.prototype);
    expect(Reflect.ownKeys(db).filter((name) => !new RegExp(`[\`.]${name}[(\`]`).test(docs))).toEqual([]);
  });

  test('gives the reason for an error, whatever words the names and values hold', async () => {
    const db = await opened();
    await db.sql(`CREATE TABLE t (id INT, "syntax error" STRING); INSERT INTO t VALUES (1, 'overflow')`);
    const expected = {
      'SELEC 1': 'syntax',
      'SELECT (1 +)': 'syntax',
      'SHOW TABLES IN nowhere': 'unknown_database',
      'FROM nothing': 'unknown_dataset',
      'SELECT idd FROM t': 'unknown_column',
      'SELECT "syntax error 2" FROM t': 'unknown_column',
      'UPDATE t SET "is not allowed" = 1': 'unknown_column',
      'SELECT nothing(1)': 'unknown_function',
      'CREATE TABLE t (n INT)': 'duplicate_dataset',
      'ALTER TABLE t ADD COLUMN "syntax error" INT': 'duplicate_column',
      'CREATE DATABASE filodb': 'duplicate_name',
      'SELECT id FROM t a, t b': 'ambiguous_column',
      'SELECT id, count(*) FROM t': 'ungrouped_column',
      'CREATE TABLE u (n INT UNIQUE)': 'unsupported',
      "FROM read_text('x')": 'not_allowed',
      "INSERT INTO t (id) VALUES ('out of range')": 'bad_value',
      'SELECT "syntax error"::INT FROM t': 'bad_value',
      'SELECT 2147483647 + id FROM t': 'out_of_range',
      "SELECT repeat('x', 10000000000)": 'out_of_memory',
      'DROP DATABASE filodb': undefined,
    };
    const reasonOf = (call) =>
      call.then(
        () => 'no error',
        ({ reason }) => reason,
      );
    for (const [sql, reason] of Object.entries(expected)) expect(await reasonOf(db.sql(sql)), sql).toBe(reason);
    expect(await reasonOf(db.describe('t@3'))).toBe('unknown_version');
  });

  test('takes a parameter right after a word', async () => {
    expect(await rows(await opened(), 'FROM range(5) LIMIT?', { params: [1] })).toEqual([[0]]);
  });
});
