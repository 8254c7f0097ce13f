import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { refused } from '../support/databases.js';
import { listen } from './loopback.js';
import { startServices } from './services.js';
import { deploy } from './stack.js';

beforeAll(startServices);

/** The three calls of Glue's that publishing makes. Its first update loses a race. */
async function glue(tables) {
  let races = 1;
  const refusal = (__type) => ({ status: 400, body: { __type, message: __type } });
  const server = await listen(({ headers }, body) => {
    const { Name, TableInput } = JSON.parse(body);
    if (Name) return tables[Name] ? { body: { Table: tables[Name] } } : refusal('EntityNotFoundException');
    if (headers['x-amz-target'].endsWith('UpdateTable') && races-- > 0)
      return refusal('ConcurrentModificationException');
    tables[TableInput.Name] = TableInput;
    return { body: {} };
  });
  process.env.AWS_ENDPOINT_URL_GLUE = server.url;
  onTestFinished(server.close);
}

test("a deployed API publishes to S3 and points Glue at it, but takes no one else's table", async () => {
  const tables = { taken: { Name: 'taken' } };
  await glue(tables);
  const stack = await deploy({ settings: { glueDatabase: 'lake' } });
  const { db, store } = stack;
  const jobs = [];
  stack.hooks.ingest = (event) => jobs.push(event) && stack.ingest(event);
  for (const n of [1, 2]) {
    await db.write('Lab.T', [{ n }], { create: true });
    const { metadataLocation, glueTable, rows } = await db.publish('lab.t');
    expect([glueTable, rows]).toEqual(['lake.lab__t', n]);
    expect(metadataLocation).toMatch(
      new RegExp(`^${store.replace(/^aws:\/\/[^/]+/, 's3:/')}/datasets/.*metadata.json$`),
    );
    expect(tables.lab__t.Parameters).toMatchObject({ table_type: 'ICEBERG', metadata_location: metadataLocation });
  }
  // It flushes first, so it may outlast a request.
  expect(jobs).toHaveLength(2);
  await db.write('taken', [{ n: 1 }], { create: true });
  await refused(db.publish('taken'), 'conflict', 'did not publish');
});
