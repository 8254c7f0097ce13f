import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { tempFolder } from '../../support/databases.js';

const FEATURES = 'packages/core/src/features';

const PROGRAM = `
  import { open } from './dist/packages/filo/src/index.js';
  const db = await open('memory:');
  const { rows } = await db.sql(\`CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 1), (2, 2);
    UPDATE t SET n = 5 WHERE id = 1; COMPACT t; SELECT sum(n)::INT FROM t WITH ERROR\`);
  await db.close();
  console.log(JSON.stringify(rows));`;

const folders = readdirSync(FEATURES, { withFileTypes: true }).filter((entry) => entry.isDirectory());

test.each(folders.map(({ name }) => name))('without the feature %s, the rest compiles and runs', (feature) => {
  const cwd = tempFolder();
  for (const path of ['packages', 'functions', 'infra', 'bench', 'package.json', 'tsconfig.json'])
    cpSync(path, join(cwd, path), { recursive: true });
  symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'));
  rmSync(join(cwd, FEATURES, feature), { recursive: true });
  const list = join(cwd, 'packages/core/src/engine/features.ts');
  writeFileSync(
    list,
    readFileSync(list, 'utf8').replace(new RegExp(`import { ${feature} }.*|\\b${feature}\\b,?`, 'g'), ''),
  );

  const run = (...command) => spawnSync(command[0], command.slice(1), { cwd, encoding: 'utf8' });
  expect(run('node_modules/.bin/tsc')).toMatchObject({ status: 0, stdout: '' });
  expect(run(process.execPath, '--input-type=module', '-e', PROGRAM)).toMatchObject({ status: 0, stdout: '[[7]]\n' });
});
