import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { FiloError, memoryStore } from '../../dist/packages/filo/src/index.js';
import { logOf, workspace } from '../support/commands.js';
import { openForTest, rows } from '../support/databases.js';
import { call } from '../support/servers.js';
import { startCollector } from '../support/spans.js';
import { intercepted } from '../support/stores.js';

const SET_UP =
  "CREATE TABLE t (p INT, n INT) OPTIONS (partition_keys 'p'); INSERT INTO t VALUES (1, 1), (2, 2), (3, 3)";
const QUERY = 'SELECT sum(n) FROM t WHERE p = 2 AND n % 2 = 0';
const WAIT = { timeout: 30_000 };

test('a program hears of rows, memtables, flushes, pruning, the cache and store calls', async () => {
  const store = memoryStore();
  let [heard, failures] = [[], 1];
  const append = (real) => (failures-- > 0 ? Promise.reject(new FiloError('unavailable', 'not now')) : real());
  const onMetric = (measurement) => heard.push(measurement);
  const values = (name) => heard.filter((each) => each.name === name).map(({ value }) => value);
  const db = await openForTest(intercepted(store, { append }), { onMetric });
  await db.sql(SET_UP);
  for (const _ of [1, 2]) await db.write('t', [{ p: 1, n: 0 }], { idempotencyKey: 'once' });
  await db.flush('t');
  expect(values('rows_written')).toEqual([3, 1, 0]);
  expect(values('memtable_rows')).toEqual([3, 4, 4, 0]);
  expect(values('flush_seconds')).toEqual([expect.any(Number)]);
  expect(heard.filter(({ name }) => name === 'store_failures')).toEqual([
    { name: 'store_failures', kind: 'counter', value: 1, labels: { call: 'append' } },
  ]);

  const reader = await openForTest(store, { onMetric });
  heard = [];
  for (const _ of [1, 2]) await reader.sql(QUERY);
  await reader.sql('SELECT nothing').catch(() => {});
  const names = ['partitions_read', 'partitions_pruned', 'cache_misses', 'cache_hits'];
  expect(names.map(values)).toEqual([[1, 1], [2, 2], [1], [1]]);
  expect(values('query_seconds')).toHaveLength(3);
  expect(heard.filter(({ labels }) => labels.call === 'get')).toHaveLength(1);
});

test('a listener that throws fails no write or query', async () => {
  const fail = () => {
    throw new Error('broken');
  };
  const db = await openForTest('memory:', {
    onMetric: fail,
    logger: { debug: fail, info: fail, warn: fail, error: fail },
  });
  await db.sql(SET_UP);
  expect(await rows(db, QUERY)).toEqual([[2]]);
});

test('a command logs what was pushed down at info, to standard error or a folder, and nothing unasked', async () => {
  const { run, filo, folder } = workspace();
  await filo('sql', `${SET_UP}; FLUSH TABLE t`);
  expect((await run('sql', QUERY)).stderr).toBe('');
  expect((await run('sql --log-level warn', QUERY)).stderr).toBe('');
  const scan = {
    level: 'info',
    message: 'scan',
    dataset: 't',
    pushedDown: 'p = 2',
    partitionsRead: 1,
    partitionsTotal: 3,
  };
  expect(JSON.parse((await run('sql --log-level info', QUERY)).stderr)).toMatchObject(scan);
  expect((await run('sql', QUERY, { env: { FILO_LOG_DIR: 'logs/filo' } })).stderr).toBe('');
  expect(logOf(join(folder, 'logs/filo'))).toMatchObject([scan]);
});

test('a server sends its metrics to statsd, a log line and Prometheus', async () => {
  const statsd = createSocket('udp4').bind(0, '127.0.0.1');
  await once(statsd, 'listening');
  onTestFinished(() => statsd.close());
  const packets = [];
  statsd.on('message', (packet) => packets.push(...String(packet).trim().split('\n')));
  const { serve, filo, folder } = workspace();
  const env = {
    FILO_STATSD: `127.0.0.1:${statsd.address().port}`,
    FILO_METRICS_LOG_MS: '200',
    FILO_LOG_DIR: '.',
    FILO_LOG_LEVEL: 'error',
    FILO_TOKEN: 'sesame',
  };
  const { url } = await serve('', { env });
  const authorization = 'Bearer sesame';
  const scrape = async () => (await call(url, 'GET /metrics', undefined, { authorization })).text;
  expect((await call(url, 'GET /metrics')).status).toBe(401);
  await call(url, 'POST /v1/sql', { sql: `${SET_UP}; ${QUERY}` }, { authorization });
  await filo('sql', 'INSERT INTO t VALUES (4, 4)');

  const page = await scrape();
  expect(page).toContain('filo_rows_written_total{dataset="t"} 3\n');
  expect(page, 'with what another process wrote').toContain('filo_memtable_rows{dataset="t"} 4\n');
  expect(page).toContain('filo_query_seconds_count 1\n');
  expect(Number(/^filo_memtable_age_seconds\S+ (.*)/m.exec(page)[1])).toBeGreaterThan(0);
  const expected = [
    'filo.rows_written.t:3|c',
    'filo.memtable_rows.t:4|g',
    expect.stringMatching(/^filo\.query:[\d.]+\|ms$/),
  ];
  await expect.poll(() => packets, WAIT).toEqual(expect.arrayContaining(expected));
  const logged = (key) => logOf(folder).flatMap(({ metrics }) => metrics[key] ?? []);
  await expect.poll(() => logged('rows_written t'), WAIT).toEqual([3]);
  await expect.poll(() => logged('query_seconds'), WAIT).toMatchObject([{ count: 1 }]);
  await filo('drop t');
  expect(await scrape()).not.toMatch(/^filo_memtable_rows/m);
});

test("spans cover writes and queries, are sampled, and join the caller's trace", async () => {
  const { url: traceUrl, spans, tree } = await startCollector();
  const { filo, serve } = workspace();
  const env = (rate) => ({ env: { FILO_TRACE_URL: traceUrl, FILO_TRACE_SAMPLE_RATE: rate } });
  await filo('sql', `${SET_UP}; FLUSH TABLE t`, env('1'));
  expect(tree()).toEqual(
    expect.arrayContaining([
      'query > write',
      'write > write.encode',
      'write > store.append',
      'query > flush',
      'flush > store.put',
    ]),
  );
  spans.length = 0;
  const { url, child, ended } = await serve('', env('0'));
  const traceId = 'ab'.repeat(16);
  await call(url, 'POST /v1/query', { sql: QUERY }, { traceparent: `00-${traceId}-${'cd'.repeat(8)}-01` });
  await call(url, 'POST /v1/query', { sql: QUERY });
  child.kill();
  expect(await ended).toEqual({ code: 0, stderr: '' });
  expect(new Set(spans.map((span) => span.traceId))).toEqual(new Set([traceId]));
  expect(tree()).toEqual(
    expect.arrayContaining(['query > query.plan', 'query.fetch > store.get', 'query > query.run']),
  );
});

test('a collector that is down costs a warning, and not the work', async () => {
  const env = { FILO_TRACE_URL: 'http://127.0.0.1:1/v1/traces', FILO_TRACE_SAMPLE_RATE: '1' };
  const outcome = await workspace().run('sql --format csv', 'SELECT 1 AS n', { env });
  expect(outcome).toEqual({ code: 0, stdout: 'n\n1\n', stderr: expect.stringContaining('cannot send spans') });
});

test('a mistyped setting is named at any depth, and no secret is shown', async () => {
  const kafka = { brokers: ['127.0.0.1:1'], topics: ['t'] };
  const sasl = { mechanism: 'PLAIN', username: 'u', password: 'hunter2' };
  for (const [config, reason] of [
    [{ sources: { s: { kafak: kafka } } }, 'kafak'],
    [{ sources: { s: { kafka: { ...kafka, sasl: { ...sasl, pasword: 'hunter2' } } } } }, 'pasword'],
    [{ sources: { s: { kafka: { ...kafka, sasl: { ...sasl, password: { fiel: 'hunter2' } } } } } }, 'fiel'],
    [{ sources: { s: { kafka: { ...kafka, tls: { kye: 'hunter2' } } } } }, 'kye'],
    [{ sources: { s: { kafka: { ...kafka, brokers: ['u:hunter2@127.0.0.1:1'] } } } }, 'host:port'],
    [{ sources: { s: { kafka: { ...kafka, sasl: { ...sasl, password: { variable: 'UNSET' } } } } } }, 'UNSET'],
    [{ statsd: 'nowhere' }, 'statsd'],
    [{ logLevel: 'loud' }, 'logLevel'],
  ]) {
    const { code, stderr } = await workspace({ 'c.json': JSON.stringify(config) }).run(
      'serve --port 0 --config c.json',
    );
    expect.soft([code > 0, stderr]).toEqual([true, expect.stringContaining(reason)]);
    expect(stderr).not.toContain('hunter2');
  }
});
