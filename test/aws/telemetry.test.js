import { beforeAll, expect, test } from 'vitest';
import { startCollector } from '../support/spans.js';
import { startServices } from './services.js';
import { deploy, newStream } from './stack.js';

beforeAll(startServices);

test('each call ends with its embedded metrics, log lines and spans, and workers join its trace', async () => {
  const { url: traceUrl, tree } = await startCollector();
  const FILO_TELEMETRY = JSON.stringify({ logLevel: 'info', traceUrl, traceSampleRate: 1 });
  const stack = await deploy({ settings: { workerBytes: 1 }, variables: { FILO_TELEMETRY } });
  const { db, lines } = stack;
  await db.sql("CREATE TABLE t OPTIONS (partition_keys 'p') AS SELECT range % 4 AS p, range AS n FROM range(400000)");
  await db.flush('t');
  const stream = await newStream();
  await stream.put({ dataset: 't', rows: [{ p: 0, n: 0 }] }, 'garbage');
  await stack.ingest({ Records: (await stream.shards())[0] });
  const { stats } = await db.sql('SELECT sum(n) FROM t WHERE p < 3');
  expect(stats.workers).toBeGreaterThan(1);

  const embedded = lines.filter(({ _aws }) => _aws);
  for (const line of embedded) {
    const [{ Namespace, Dimensions, Metrics }] = line._aws.CloudWatchMetrics;
    expect([Namespace, Dimensions, line.Deployment]).toEqual(['Filo', [['Deployment']], 'filo']);
    for (const { Name } of Metrics)
      expect(line[Name].filter(Number.isFinite).length, Name).toSatisfy((n) => n > 0 && n <= 100);
  }
  const values = (name) => embedded.flatMap((line) => line[name] ?? []);
  expect(['RowsWritten', 'DeadLetters', 'PartitionsPruned'].map(values)).toEqual([[400_000, 1], [1], [1]]);
  for (const name of ['MemtableRows', 'FlushSeconds', 'QuerySeconds', 'StoreCallSeconds', 'CacheMisses'])
    expect(values(name), name).not.toEqual([]);
  expect(lines.filter(({ message }) => message === 'scan')).toMatchObject([{ level: 'info', pushedDown: 'p < 3' }]);
  expect(tree()).toEqual(expect.arrayContaining(['consume > write', 'query > query.task', 'query.task > query.run']));
});
