import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { Table, vectorFromArray } from 'apache-arrow';
import { expect, test } from 'vitest';
import { READ_OPTIONS } from '../../../dist/packages/core/src/formats/registry.js';
import { folderStore } from '../../../dist/packages/filo/src/index.js';
import { workspace } from '../../support/commands.js';
import { openWithClock, refused, tempFolder, testClock } from '../../support/databases.js';
import { call } from '../../support/servers.js';
import { bytes, sharedWaysIn } from '../../support/ways-in.js';

const ways = sharedWaysIn();
const [SECONDS, NEW_YEAR] = [1767225600, '2026-01-01T00:00:00.000Z'];

test.each(['db', 'remote'])("a write's options reach every kind of input, through %s", async (way) => {
  const [db, name] = [ways[way], await ways.table('ts TIMESTAMP', "epoch_unit 'us', json_root '$.other'")];
  const options = { epochUnit: 's', jsonRoot: '$.r' };
  const wrapped = `{"r":[{"ts":${SECONDS}}]}`;
  await db.write(name, [JSON.parse(wrapped)], options);
  await db.write(name, new Table({ ts: vectorFromArray([BigInt(SECONDS)]) }), options);
  const own = bytes(`{"ts":${SECONDS}000}`, { epochUnit: 'ms', jsonRoot: '$' });
  await db.importFiles(name, [...bytes(wrapped), ...own], options);
  await db.importFiles(name, own, options);
  expect((await ways.stored(name)).flat()).toEqual(Array(5).fill(NEW_YEAR));
});

test("a table's options are the defaults of its writes, and outlast new versions and columns", async () => {
  const name = ways.newName();
  const options = { epochUnit: 's', jsonRoot: '$.r' };
  await ways.remote.createDataset(name, { columns: [{ name: 'ts', type: 'timestamp' }], ...options });
  const columns = [{ name: 'ts', type: 'timestamp' }];
  await ways.db.write(name, [{ ts: SECONDS }], { mode: 'overwrite', resetSchema: true, columns });
  await ways.db.sql(`INSERT INTO ${name} VALUES (${SECONDS}); INSERT INTO ${name} SELECT ${SECONDS}`);
  await call(ways.url, `POST /v1/datasets/${name}/rows`, { r: [{ ts: SECONDS }] });
  await ways.db.write(`${name}@1`, [{ ts: SECONDS }]);
  expect((await ways.stored(name)).flat()).toEqual(Array(4).fill(NEW_YEAR));
  expect(await ways.remote.describe(`${name}@1`)).toMatchObject(options);
  await ways.db.sql(`CREATE TABLE ${name}_copy OPTIONS (epoch_unit 'S', json_root '$.r') AS FROM ${name}`);
  expect(await ways.db.describe(`${name}_copy`)).toMatchObject(options);
});

test('a bad option is refused by name', async () => {
  await refused(ways.table('n INT', "epoch_unit 'days'"), 'invalid', 'epoch_unit', 'ms');
  for (const path of ['Records', '$.a[0]', '$..a', '$.a.*'])
    await refused(ways.table('n INT', `json_root '${path}'`), 'invalid', 'json_root', '$.Records');
  const { status, json } = await call(ways.url, 'POST /v1/datasets/none/rows?create&epoch_unit=days', [{ n: 1 }]);
  expect([status, json.detail]).toEqual([400, expect.stringContaining('ms')]);
});

test('the OpenAPI document has each option for reading, once', async () => {
  const { paths } = (await call(ways.url, 'GET /v1/openapi.json')).json;
  const names = paths['/v1/datasets/{name}/rows'].post.parameters.map(({ name }) => name);
  for (const { name } of READ_OPTIONS) expect(names.filter((each) => each === name)).toEqual([name]);
});

test('the commands take them', async () => {
  const { filo } = workspace({ 'a.json': `{"r":[{"ts":${SECONDS}}]}` });
  const env = { env: { FILO_URL: ways.url } };
  await filo('create flags --columns ts:timestamp --epoch-unit us --json-root $.other', env);
  await filo('import flags a.json --epoch-unit s --json-root $.r', env);
  expect(await ways.db.describe('flags')).toMatchObject({ epochUnit: 'us', jsonRoot: '$.other' });
  expect(await ways.stored('flags')).toEqual([[NEW_YEAR]]);
});

test('only what a reader of format 1 would misread is stored in format 2', async () => {
  const [folder, clock] = [tempFolder(), testClock()];
  const db = await openWithClock(clock, folderStore(folder), { autoMaintenance: false });
  const seen = new Set();
  async function newFormats(work) {
    await work;
    const frames = readdirSync(folder, { recursive: true }).filter(
      (path) => /^logs.*(?<!floor)\/\d{12}$|\/index\/./.test(path) && !seen.has(path) && seen.add(path),
    );
    const formatOf = (path) => JSON.parse(gunzipSync(readFileSync(join(folder, path)))).format;
    return [
      ...new Set(
        frames.map(
          (path) => `${/catalog|index|datasets|uploads/.exec(path.replace(/.*(?=index)/, ''))} ${formatOf(path)}`,
        ),
      ),
    ].sort();
  }
  async function life(name, options) {
    await db.sql(`CREATE TABLE ${name} (ts TIMESTAMP) OPTIONS (history 'none'${options});
      INSERT INTO ${name} VALUES (NULL); FLUSH TABLE ${name}`);
    clock.advance(2 * 86_400_000);
    await db.vacuum(name);
  }
  expect(await newFormats(life('old', ''))).toEqual(['catalog 1', 'datasets 1', 'index 1']);
  expect(await newFormats(life('a', ", epoch_unit 's'"))).toEqual(['catalog 1', 'datasets 2', 'index 2']);
  expect(await newFormats(life('b', ", json_root '$.r'"))).toEqual(['catalog 1', 'datasets 2', 'index 2']);
  const creating = db.write('made', [{ n: 1 }], { create: true, epochUnit: 's' });
  expect(await newFormats(creating)).toEqual(['catalog 1', 'datasets 1']);
  expect(await newFormats(db.createUpload('old'))).toEqual(['uploads 1']);
  expect(await newFormats(db.createUpload('old', { epochUnit: 's' }))).toEqual(['uploads 2']);
});
