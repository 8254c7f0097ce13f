import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { open } from '../../dist/packages/filo/src/index.js';
import { workspace } from '../support/commands.js';
import { useBrowser } from './browser.js';

const visit = useBrowser();
const soon = (read) => expect.poll(read, { timeout: 20_000 });

const SONGS = `CREATE TABLE songs (id INT PRIMARY KEY, title STRING, "play count" LONG) OPTIONS (partition_keys ':hash id 2');
  INSERT INTO songs VALUES (1, 'Help', 30), (2, 'Yesterday', 50), (3, NULL, 9007199254740993)`;

async function consoleOn(sql, options) {
  const { url } = await workspace().serve();
  const db = await open(url);
  if (sql) await db.sql(sql);
  return { db, url, page: await visit(url, options) };
}

const editorOf = (page) => page.getByRole('textbox', { name: 'SQL' });
const click = (page, name) => page.getByRole('button', { name }).click();
const cellsOf = (page) => page.getByRole('gridcell').allTextContents();
const chartOf = (page) => page.locator('canvas').getAttribute('aria-label');

async function write(page, sql) {
  for (const key of ['Control+a', 'Delete']) await editorOf(page).press(key);
  await page.keyboard.insertText(sql);
}

async function run(page, sql) {
  await write(page, sql);
  const answered = page.waitForResponse('**/v1/sql');
  await page.keyboard.press('Control+Enter');
  await answered;
  await page.getByText('Running…').waitFor({ state: 'detached' });
}

async function download(page) {
  const [file] = await Promise.all([page.waitForEvent('download'), click(page, 'Download CSV')]);
  return readFileSync(await file.path(), 'utf8');
}

async function drop(page, name, text) {
  const dataTransfer = await page.evaluateHandle(
    ([name, text]) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([text], name));
      return transfer;
    },
    [name, text],
  );
  for (const type of ['dragenter', 'drop']) await editorOf(page).dispatchEvent(type, { dataTransfer });
}

/** How many of the chart's pixels have this colour, which is given as #rrggbb. */
const pixels = (page, colour) =>
  page.locator('canvas').evaluate((canvas, colour) => {
    const wanted = colour.match(/\w\w/g).map((part) => Number.parseInt(part, 16));
    const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    let count = 0;
    for (let at = 0; at < data.length; at += 4)
      if (wanted.every((part, i) => Math.abs(data[at + i] - part) < 6)) count++;
    return count;
  }, colour);

test('an empty store says what to do, in a first load of under 400 KB', async () => {
  const { page } = await consoleOn();
  await page.getByRole('heading', { name: 'This store is empty' }).waitFor();
  const sizes = await page.evaluate(() => performance.getEntries().flatMap((entry) => entry.transferSize ?? []));
  expect(Math.max(...sizes)).toBeGreaterThan(50_000);
  expect(sizes.reduce((a, b) => a + b)).toBeLessThan(400_000);

  await click(page, 'Make a small example');
  await page.getByText(/^504 rows in .* 3 of 3 partitions read/).waitFor();
  expect(await chartOf(page)).toBe('line chart of celsius by taken and city');
  await page.getByRole('navigation').getByText('temperatures').waitFor();
});

test('a dropped file is imported, and a bad one says why and writes nothing', async () => {
  const { page, db } = await consoleOn();
  await drop(page, 'My songs.csv', 'id;title\n1;Help\n1;Help!\n2;Michelle\n');
  await page.getByLabel('Row keys').fill('idd');
  await page.keyboard.press('Enter');
  await page.getByRole('alert').getByText('did you mean "id"?').waitFor();
  expect(await db.listDatasets()).toEqual([]);
  await page.getByLabel('Row keys').fill('id');
  await page.keyboard.press('Enter');
  await page.getByRole('dialog').getByRole('button', { name: 'Show rows' }).click();
  await soon(() => cellsOf(page)).toEqual(['1', 'Help!', '2', 'Michelle']);

  await drop(page, 'my_songs.ndjson', '{"id": 7, "title": "Rain"}');
  await page.getByLabel('It exists already').selectOption('overwrite');
  await page.getByRole('dialog').getByRole('button', { name: 'Import' }).click();
  await page.getByText('Imported 1 row').waitFor();
  expect((await db.sql('FROM my_songs')).rows).toEqual([[7, 'Rain']]);
});

test('a query is written, run and read by keyboard alone, and is in the history after a reload', async () => {
  const { page } = await consoleOn(SONGS);
  await page.getByRole('navigation').getByText(':hash id 2').waitFor();
  for (const [typed, offered] of [
    ['FROM so', 'songs'],
    [' SELECT pl', '"play count"'],
    [' ORDER BY ti', 'title'],
  ]) {
    await page.keyboard.type(typed);
    await page.getByRole('option', { name: offered }).waitFor();
    // The editor ignores a key that comes within 75 ms of its list.
    await page.waitForTimeout(200);
    await page.keyboard.press('Tab');
  }
  await page.keyboard.press('Control+Enter');
  await soon(() => cellsOf(page)).toEqual(['30', '50', '9007199254740993']);
  const focused = () => page.evaluate(() => document.activeElement.role);
  for (let presses = 0; presses < 10 && (await focused()) !== 'grid'; presses++) await page.keyboard.press('Tab');
  for (const key of ['ArrowDown', 'ArrowDown']) await page.keyboard.press(key);
  await soon(() => page.getByLabel('The whole value').textContent()).toBe('50');

  await run(page, 'SELECT 1');
  await page.reload();
  expect(await editorOf(page).textContent()).toBe('SELECT 1');
  await click(page, 'History');
  await click(page, 'FROM songs SELECT');
  await soon(() => editorOf(page).textContent()).toBe('FROM songs SELECT "play count" ORDER BY title');
});

test('Enter starts a line, even while completions show', async () => {
  const { page } = await consoleOn(SONGS);
  await page.getByRole('navigation').getByText(':hash id 2').waitFor();
  await page.keyboard.type('SELECT 1 t');
  await page.getByRole('option', { name: 'title' }).waitFor();
  await page.waitForTimeout(200);
  await page.keyboard.press('Enter');
  expect(await page.locator('.cm-line').allTextContents()).toEqual(['SELECT 1 t', '']);
});

test('an error is marked at its word, in a selection too', async () => {
  const { page } = await consoleOn(SONGS);
  const marked = () => page.locator('.cm-lintRange-error').allTextContents();
  await run(page, "SELECT '😀';\nSELECT titel FROM songs");
  await soon(marked).toEqual(['titel']);
  expect(await page.getByRole('alert').textContent()).toContain('did you mean "title"?');
  await write(page, 'not this\nSELECT id FROM WHERE');
  for (const key of ['Shift+Home', 'Control+Enter']) await page.keyboard.press(key);
  await soon(marked).toEqual(['WHERE']);
  await run(page, 'SELECT 1');
  await soon(marked).toEqual([]);
});

test('markup in names, values and errors is shown as text, and the page cannot be made to run any', async () => {
  const markup = '<img src=x onerror=alert(1)>';
  const { page, db } = await consoleOn(`CREATE TABLE "${markup}" OPTIONS (partition_keys 'k') AS
    SELECT '${markup}' || n AS k, n AS "${markup}" FROM range(2) r(n); FLUSH TABLE "${markup}"`);
  await click(page, 'Show rows');
  await soon(() => cellsOf(page)).toEqual([`${markup}0`, '0', `${markup}1`, '1']);
  await run(page, `SELECT error('${markup}')`);
  expect(await page.getByRole('alert').textContent()).toContain(markup);
  await page.getByRole('link', { name: 'Details' }).click();
  await page.getByRole('cell', { name: `${markup}1` }).waitFor();
  expect(await page.locator('img[src=x]').count()).toBe(0);
  await db.close();
});

test('the security policy refuses markup and inline scripts', async () => {
  const { url } = await workspace().serve();
  const policy = (await fetch(url)).headers.get('content-security-policy');
  expect(policy).toMatch(/^default-src 'none'; script-src 'self';.*frame-ancestors 'none'.*trusted-types 'none'$/);
  expect(policy).not.toMatch(/unsafe|\*|data:/);
  expect((await fetch(url)).headers.get('content-security-policy')).not.toBe(policy);
});

test('the grid holds only the rows in view, and the download has all', async () => {
  const { page } = await consoleOn();
  await run(page, `SELECT -n AS n, '=' || n AS text FROM range(100000) r(n)`);
  await page.getByText(/^100,000 rows in/).waitFor();
  await page.getByRole('grid').press('Control+End');
  const last = await page.getByRole('gridcell', { name: '=99999', selected: true }).boundingBox();
  expect(last.y + last.height).toBeLessThanOrEqual((await page.getByLabel('The whole value').boundingBox()).y);
  expect(await page.getByRole('row').count()).toBeLessThan(80);
  const lines = (await download(page)).split('\n');
  expect([lines.length, lines[0], lines.at(-2)]).toEqual([100_002, 'n,text', "-99999,'=99999"]);

  await run(page, 'FROM range(300000)');
  await page.getByText('The first 200,000 rows').waitFor();
  expect((await download(page)).split('\n').length).toBe(300_002);
});

test('the chart follows the types, and an estimate gets error bars', async () => {
  const { page } =
    await consoleOn(`CREATE TABLE ads AS SELECT 'geo' || n % 5 AS geo, n % 101 AS bid FROM range(20000) r(n);
    CREATE SAMPLE TABLE some_ads OPTIONS (baseTable 'ads', qcs 'geo')`);
  const [SERIES, TEXT] = ['#0072b2', '#1b1f24'];
  for (const [sql, title] of [
    [`SELECT DATE '2026-01-01' + n::INT AS day, n * n AS total FROM range(30) r(n)`, 'line chart of total by day'],
    ['SELECT sin(n) AS a, cos(n) AS b FROM range(300) r(n)', 'scatter chart of b by a'],
    ['SELECT geo, avg(bid) AS mean FROM ads GROUP BY geo', 'bar chart of mean by geo'],
  ]) {
    await run(page, sql);
    await soon(() => chartOf(page)).toBe(title);
    await soon(() => pixels(page, SERIES)).toBeGreaterThan(500);
  }
  expect(await pixels(page, TEXT)).toBe(0);
  await run(page, 'SELECT n, CASE WHEN n < 2 OR n > 97 THEN 1 END AS gaps FROM range(100) r(n)');
  await soon(() => chartOf(page)).toBe('line chart of gaps by n');
  await soon(() => pixels(page, SERIES)).toBeLessThan(200);
  await run(page, 'SELECT geo, avg(bid) AS mean FROM ads GROUP BY geo WITH ERROR 0.5');
  await soon(() => chartOf(page)).toBe('bar chart of mean by geo, with error bars');
  await soon(() => pixels(page, TEXT)).toBeGreaterThan(100);
  expect((await cellsOf(page))[1]).toMatch(/^\d+\.\d ± \d\.\d$/);
  await page.getByLabel('Chart').first().selectOption('none');
  await soon(() => page.locator('canvas').count()).toBe(0);
});

test('a refresh shows new rows, and never repeats a write', async () => {
  const { page, db } = await consoleOn('CREATE TABLE t (n INT)');
  await run(page, 'SELECT count(*) FROM t');
  await page.getByLabel('Refresh').selectOption('1000');
  await db.write('t', [{ n: 1 }]);
  await soon(() => cellsOf(page)).toEqual(['1']);
  await run(page, 'INSERT INTO t VALUES (2); SELECT count(*) FROM t');
  await page.waitForTimeout(2500);
  expect((await db.sql('SELECT count(*) FROM t')).rows).toEqual([[2]]);
  expect(await page.getByLabel('Refresh').isDisabled()).toBe(true);
});

test('a query can be cancelled', async () => {
  const { page } = await consoleOn();
  await write(page, 'SELECT sum(hash(n)) FROM range(100000000000) r(n)');
  await click(page, 'Run');
  await click(page, 'Cancel');
  await page.getByRole('alert').getByText('Cancelled.').waitFor();
  await run(page, 'SELECT 7');
  await soon(() => cellsOf(page)).toEqual(['7']);
});

test("a dataset's page has its histograms, commits, memtable and lag", async () => {
  const { page } = await consoleOn(`CREATE STREAM TABLE s (at_time TIMESTAMP, n INT);
    CREATE TABLE totals (n LONG);
    CREATE CONTINUOUS QUERY q INTO totals AS SELECT count(*) FROM s WINDOW (DURATION 1 SECONDS);
    INSERT INTO s VALUES (now(), 1), (now(), 2); FLUSH TABLE s; INSERT INTO s VALUES (now(), 3)`);
  await page.locator('summary').first().click();
  await page.getByRole('link', { name: 'Details' }).click();
  const card = (name) => page.getByRole('region', { name, exact: true }).innerText();
  expect(await card('Rows per partition')).toMatch(/min 2, median 2, max 2\s+2 to 3\s+1/);
  expect(await card('Storage')).toContain('The memtable holds 1 row.');
  expect(await card('Last commits')).toMatch(/write.*flush.*create/s);
  await soon(() => card('Continuous queries')).toMatch(/q\s+s\s+totals\s+0\.0 ms\s+0/);
  await page.goBack();
  await editorOf(page).waitFor();
});

test('the theme follows the system, and then the button', async () => {
  const { page } = await consoleOn(undefined, { colorScheme: 'dark' });
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  await soon(background).toBe('rgb(21, 24, 29)');
  await click(page, 'Light theme');
  await soon(background).toBe('rgb(255, 255, 255)');
  await page.reload();
  await page.getByRole('button', { name: 'Dark theme' }).waitFor();
});

test('before another server, and with a token, it asks for that and then works', async () => {
  const env = { FILO_TOKEN: 'sesame' };
  const far = await workspace().serve('', { env });
  const { url } = await workspace().serve(`--url ${far.url}`, { env });
  const page = await visit(url);
  await page.getByLabel('FILO_TOKEN').fill('wrong');
  await page.keyboard.press('Enter');
  await page.getByText('That is not the token.').waitFor();
  await page.getByLabel('FILO_TOKEN').fill('sesame');
  await page.keyboard.press('Enter');
  await run(page, `${SONGS}; SELECT title FROM songs WHERE id = 2`);
  await page.getByText(/^1 row in .* 1 of 2 partitions read/).waitFor();
  await run(page, 'SELECT 1 FROM song');
  await soon(() => page.locator('.cm-lintRange-error').textContent()).toBe('song');
});
