import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { DUMMY_AWS } from '../aws/dummy.js';
import { openForTest, tempFolder } from '../support/databases.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const PAGES = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)].filter((page) =>
  page.endsWith('.md'),
);
const read = (page) => readFileSync(join(ROOT, page), 'utf8');

const blocks = (language) =>
  PAGES.flatMap((page) =>
    [...read(page).matchAll(/^```(\w+)\n(.*?)^```/gms)]
      .filter(([, tag]) => tag === language)
      .map(([, , code]) => [page, code]),
  );

/** Runs a command in an empty project that has Filo installed. */
async function inProject(files, command, ...args) {
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'node_modules/.bin'), { recursive: true });
  symlinkSync(ROOT, join(cwd, 'node_modules/filodb-serverless'));
  for (const bin of ['filo', 'filo-cli'])
    symlinkSync(join(ROOT, `dist/packages/cli/src/${bin}.js`), join(cwd, 'node_modules/.bin', bin));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(cwd, name), content);
  const env = { ...DUMMY_AWS, PATH: `${cwd}/node_modules/.bin:${process.env.PATH}` };
  return (await promisify(execFile)(command, args, { cwd, env })).stdout;
}

test.each(blocks('js'))('a program in %s prints what its comments say', async (_, code) => {
  const said = [...code.matchAll(/console\.log.*; \/\/ (.*\n)/g)].map(([, line]) => line).join('');
  expect(await inProject({ 'program.mjs': code }, process.execPath, 'program.mjs')).toBe(said);
});

test.each(blocks('sh').filter(([, code]) => code.startsWith('printf')))('the commands in %s work', async (_, code) => {
  const output = await inProject({}, 'sh', '-ec', code.replaceAll('npx ', ''));
  expect(output).toMatch(/1 +Help!\n +2 +Yesterday/);
});

test.each(blocks('sql'))('the SQL in %s runs', async (_, code) => {
  const db = await openForTest();
  await db.sql(code);
  expect(await db.listDatasets()).not.toEqual([]);
});

test.each(PAGES)('the links of %s lead somewhere', (page) => {
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(([, file, anchor]) => {
    const target = file ? join(dirname(page), file) : page;
    if (!existsSync(join(ROOT, target))) return true;
    const headings = anchor ? (read(target).match(/^#+ .*/gm) ?? []) : [];
    const slug = (heading) =>
      heading
        .replace(/^#+ /, '')
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-');
    return anchor && !headings.map(slug).includes(anchor);
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});
