import { createHash } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { openProducer } from '../../dist/packages/filo/src/index.js';
import { adsPipeline, aggregatedEvents, expectAggregated, impressions, withGeo } from '../support/ads.js';
import { workspace } from '../support/commands.js';
import { refused, rows, value } from '../support/databases.js';
import { intercept } from './loopback.js';
import { startServices } from './services.js';
import { deploy, newStream } from './stack.js';

beforeAll(startServices);

const numbers = async (db) => (await rows(db, 'SELECT n FROM t ORDER BY n')).flat();
const envelope = (...ns) => ({ dataset: 't', rows: ns.map((n) => ({ n })) });

async function deliver(stack, ...batches) {
  for (const Records of batches) expect(await stack.ingest({ Records })).toEqual({ batchItemFailures: [] });
}

async function producerOf(stream) {
  const producer = await openProducer(stream.name);
  onTestFinished(() => producer.close());
  return producer;
}

/** As the Kinesis Producer Library packs records of under 120 bytes. */
function aggregated(...payloads) {
  const field = (number, bytes) => Buffer.concat([Buffer.of((number << 3) | 2, bytes.length), Buffer.from(bytes)]);
  const records = payloads.map((payload) => field(3, Buffer.concat([Buffer.of(8, 0), field(3, payload)])));
  const body = Buffer.concat([field(1, 'key'), ...records]);
  return Buffer.concat([Buffer.from('f3899ac2', 'hex'), body, createHash('md5').update(body).digest()]);
}

test('rows go from Kinesis through ingest and flush to SQL that fans out', async () => {
  const [stack, stream] = [
    await deploy({ settings: { flushRows: 5000, workerBytes: 1, workers: 3 } }),
    await newStream(2),
  ];
  await stack.db.sql(`CREATE TABLE t (id LONG, host STRING, v LONG, PRIMARY KEY (id, host))
    OPTIONS (partition_keys 'host', sequence_column 'v')`);
  const producer = await producerOf(stream);
  for (const v of [2, 1])
    await producer.send(
      't',
      Array.from({ length: 6000 * (3 - v) }, (_, id) => ({ id, host: `h${id % 6}`, v })),
    );
  await deliver(stack, ...(await stream.shards()));
  const sql = 'SELECT host, count(*), sum(v) FROM t GROUP BY host ORDER BY host';
  const expected = Array.from({ length: 6 }, (_, host) => [`h${host}`, 2000, 3000]);
  expect(await rows(stack.db, sql)).toEqual(expected);
  for (const event of await stack.wakeUps()) await stack.flush(event);
  expect(await stack.db.describe('t')).toMatchObject({ flushedRows: 12_000, memtableRows: 0 });
  expect(await stack.db.sql(sql)).toMatchObject({ rows: expected, stats: { workers: 3 } });
});

describe('a table with no row key gets each record once', () => {
  async function started(count) {
    const [stack, stream] = [await deploy(), await newStream()];
    await stack.db.sql('CREATE TABLE t (n INT)');
    await stream.put(...Array.from({ length: count }, (_, n) => envelope(n)));
    return { stack, stream, records: (await stream.shards())[0] };
  }

  test('under redelivery, bisecting, and two calls at once', async () => {
    const { stack, records } = await started(6);
    await deliver(stack, records.slice(0, 2), records.slice(0, 1), records.slice(1, 3));
    await Promise.all([4, 6, 5].map((end) => deliver(stack, records.slice(2, end))));
    await deliver(stack, records);
    expect(await numbers(stack.db)).toEqual([0, 1, 2, 3, 4, 5]);
  });

  test('across a split, and a truncate', async () => {
    const { stack, stream, records } = await started(2);
    await deliver(stack, records.slice(0, 1));
    await stack.db.truncate('t');
    await stream.split();
    await stream.put(...[2, 3, 4, 5, 6, 7].map((n) => envelope(n)));
    const shards = await stream.shards();
    expect(shards).toHaveLength(3);
    await deliver(stack, ...shards, ...shards.toReversed());
    expect(await numbers(stack.db)).toEqual([1, 2, 3, 4, 5, 6, 7]);
  });

  test('when a commit lands but is reported as failed', async () => {
    let failing = false;
    const denied = { status: 400, body: { __type: '#AccessDeniedException', message: 'not now' } };
    onTestFinished(
      await intercept('DYNAMODB', async ({ action }, forward) => {
        const answer = await forward();
        return failing && action === 'PutItem' ? denied : answer;
      }),
    );
    const { stack, records } = await started(3);
    failing = true;
    const itemIdentifier = records[0].kinesis.sequenceNumber;
    expect(await stack.ingest({ Records: records.slice(0, 2) })).toEqual({ batchItemFailures: [{ itemIdentifier }] });
    failing = false;
    await deliver(stack, records);
    expect(await numbers(stack.db)).toEqual([0, 1, 2]);
    expect(await stack.db.deadLetters()).toEqual([]);
    expect(stack.metrics).toMatchObject([{ name: 'Faults', message: expect.stringContaining('not now') }]);
  });
});

test('a named source feeds its tables, as JSON or CSV, gzipped or aggregated', async () => {
  const [json, csv] = [await newStream(), await newStream()];
  const stack = await deploy({
    settings: { sources: { clicks: { kinesis: json.arn }, lines: { kinesis: csv.name } } },
  });
  await refused(stack.db.sql("CREATE TABLE x (n INT) OPTIONS (source 'other')"), 'invalid', 'clicks, lines');
  await stack.db.sql(`CREATE TABLE t (n LONG) OPTIONS (source 'clicks'); CREATE TABLE copy (n STRING) OPTIONS (source 'clicks');
    CREATE TABLE c (n INT, s STRING) OPTIONS (source 'lines', format 'csv')`);
  await json.put(
    '{"n": 9007199254740993}',
    '[{"n": 1}, {"n": 2}]',
    gzipSync('{"n": 3}\n{"n": 4}\n'),
    aggregated('{"n": 5}', gzipSync('{"n": 6}')),
  );
  await csv.put('1,"a,b"\r\n2,""\n', 's,n\nx,3', aggregated('4,', '5,y'));
  for (const _ of [1, 2]) await deliver(stack, ...(await json.shards()), ...(await csv.shards()));
  expect(await numbers(stack.db)).toEqual([1, 2, 3, 4, 5, 6, '9007199254740993']);
  expect(await value(stack.db, 'SELECT count(*) FROM copy')).toBe(7);
  expect((await rows(stack.db, 'SELECT s FROM c ORDER BY n')).flat()).toEqual(['a,b', '', 'x', null, 'y']);
});

test('a bad record becomes a dead letter, whole, which the command line lists and replays', async () => {
  const [stack, stream] = [await deploy(), await newStream()];
  await stack.db.sql('CREATE TABLE t (n INT)');
  const late = { dataset: 'late', rows: [{ n: 7 }] };
  await stream.put(
    envelope(1),
    Buffer.of(0xff, 0),
    envelope(2, 2.5),
    late,
    aggregated('{', JSON.stringify(envelope(3))),
  );
  const [records] = await stream.shards();
  await deliver(stack, records.slice(0, 3), records, records);
  expect(await numbers(stack.db)).toEqual([1, 3]);
  expect(stack.lines.flatMap((line) => line.DeadLetters ?? []).reduce((total, count) => total + count, 0)).toBe(4);

  const { filo, run } = workspace();
  const remote = `--url ${stack.url} --signing-region us-east-1`;
  const letters = JSON.parse(await filo(`dead-letters list --format json ${remote}`));
  expect(letters.map(({ data, reason }) => [Buffer.from(data, 'base64').toString('latin1'), reason]).sort()).toEqual([
    [JSON.stringify(late), 'dataset late does not exist'],
    [JSON.stringify(envelope(2, 2.5)), expect.stringContaining('row 2, column "n": "2.5"')],
    ['{', expect.stringContaining('not valid JSON')],
    ['\xff\0', 'the text is not UTF-8'],
  ]);
  await stack.db.sql('CREATE TABLE late (n INT)');
  await deliver(stack, records);
  expect(await run(`dead-letters replay ${remote}`)).toMatchObject({ code: 1, stdout: 'replayed 1 dead letter\n' });
  await deliver(stack, records);
  expect(await rows(stack.db, 'FROM late')).toEqual([[7]]);
  expect(await filo(`dead-letters discard --all ${remote}`)).toBe('discarded 3 dead letters\n');
  await deliver(stack, records);
  expect(await stack.db.deadLetters()).toEqual([]);
});

describe('flush', () => {
  const SWEEP = { 'detail-type': 'Scheduled Event' };

  test('is woken once when a memtable is old, however many writes it holds', async () => {
    const stack = await deploy({ settings: { flushAfterMs: 2000 } });
    for (const n of [1, 2, 3]) await stack.db.write('t', [{ n }], { create: true });
    const events = await stack.wakeUps(10);
    expect(events).toHaveLength(1);
    await Promise.all([stack.flush(events[0]), stack.flush(events[0])]);
    expect(await stack.db.describe('t')).toMatchObject({ flushedRows: 3, memtableRows: 0 });
    expect(await stack.wakeUps()).toEqual([]);
  });

  test('goes on in further calls when its time is short, and then compacts', async () => {
    const stack = await deploy({ settings: { flushAfterMs: 1, fileRows: 10 } });
    for (let batch = 0; batch < 3; batch++) await stack.db.write('t', Array(10).fill({ n: batch }), { create: true });
    const flushed = [];
    for (let events = await stack.wakeUps(5); events.length > 0; events = await stack.wakeUps()) {
      await stack.flush(events[0], 60_000);
      flushed.push((await stack.db.describe('t')).flushedRows);
    }
    expect(flushed).toEqual([10, 20, 30]);
    for (let n = 0; n < 4; n++) await stack.db.write('small', [{ n }], { create: true, flush: true });
    for (const event of await stack.wakeUps()) await stack.flush(event);
    expect(await stack.db.analyze('small')).toMatchObject({ files: 1, rows: 4 });
  });

  test('is made up for by the sweep, which also applies retention and reports the oldest memtable', async () => {
    const stack = await deploy({ settings: { flushAfterMs: 1 } });
    await stack.db.write(
      't',
      [
        { n: 1, at: new Date(0) },
        { n: 2, at: new Date() },
      ],
      { create: true, retention: '1d' },
    );
    expect(await stack.wakeUps(5)).toHaveLength(1);
    await stack.flush(SWEEP);
    for (const event of await stack.wakeUps()) await stack.flush(event);
    expect(await numbers(stack.db)).toEqual([2]);
    await stack.flush(SWEEP);
    expect(stack.metrics.map(({ name, value }) => `${name} ${Math.sign(value)}`)).toEqual([
      'MemtableAge 1',
      'MemtableAge 0',
    ]);
  });
});

describe('the producer', () => {
  test('sends again only the records that a PutRecords refused', async () => {
    const [stack, stream] = [await deploy(), await newStream()];
    let calls = 0;
    onTestFinished(
      await intercept('KINESIS', async ({ body }, forward) => {
        const {
          Records: [first, ...rest],
          ...request
        } = JSON.parse(body);
        const { Records } = JSON.parse((await forward(JSON.stringify({ ...request, Records: [first] }))).body);
        calls++;
        const refusals = rest.map(() => ({ ErrorCode: 'ProvisionedThroughputExceededException' }));
        return { body: { FailedRecordCount: rest.length, Records: [...Records, ...refusals] } };
      }),
    );
    await stack.db.sql('CREATE TABLE t (n LONG, x DOUBLE)');
    await (await producerOf(stream)).send(
      't',
      Array.from({ length: 12_000 }, (_, n) => ({ n, x: Number.NaN })),
    );
    await deliver(stack, ...(await stream.shards()));
    expect(calls).toBeGreaterThan(2);
    expect(await rows(stack.db, 'SELECT count(*), count(DISTINCT n), min(x) FROM t')).toEqual([
      [12_000, 12_000, Number.NaN],
    ]);
  });

  test('is behind filo import --stream, which sends nothing of a broken file', async () => {
    const [stack, stream] = [await deploy(), await newStream()];
    await stack.db.sql('CREATE TABLE t (n LONG, price STRING, day TIMESTAMP)');
    const { filo, run } = workspace({
      'a.csv': 'n,price,day\n9007199254740993,1.50,20260314\n,"",\n',
      'broken.csv': 'n\n1\n2,3\n',
    });
    const command = `import t --stream ${stream.name} a.csv`;
    expect((await run(command)).stderr).toContain('"day" holds days or numbers');
    expect((await run(`${command} broken.csv --columns day:date`)).stderr).toContain('broken.csv, line 3');
    expect((await run(`${command} --columns day:date --epoch-unit s`)).stderr).toContain('timestamp columns');
    expect((await run(`${command} --mode overwrite`)).code).toBe(2);
    await filo(`${command} --columns day:date`);
    await deliver(stack, ...(await stream.shards()));
    expect((await rows(stack.db, 'FROM t')).flat()).toEqual([
      '9007199254740993',
      '1.50',
      '2026-03-14T00:00:00.000Z',
      null,
      '',
      null,
    ]);
  });
});

test('ads go from Kinesis through the handlers into windows, a sample and a projection, with late and repeated records', async () => {
  const [stack, stream] = [await deploy(), await newStream(2)];
  const { db } = stack;
  await db.sql(`${adsPipeline()} CREATE PROJECTION total AS SELECT sum(imps) FROM aggrAdImpressions`);
  const subscription = await db.subscribe('adsPerSecond', { pollMs: 50 });
  const [producer, nowMs, events] = [await producerOf(stream), Math.floor(Date.now() / 1000) * 1000, []];
  for (const [from, to] of [
    [-5000, 0],
    [-4000, -3000],
  ]) {
    const batch = impressions(3000, nowMs + from, nowMs + to);
    events.push(...batch);
    await producer.send('adImpressionStream', batch);
    await deliver(stack, ...(await stream.shards()));
    const afterWakeUps = async () => {
      for (const event of await stack.wakeUps(1)) await stack.flush(event);
      return aggregatedEvents(db);
    };
    await expect.poll(afterWakeUps, { timeout: 30_000 }).toBe(withGeo(events));
  }
  await expectAggregated(db, events);
  await db.flush('aggrAdImpressions');
  expect((await db.sql('SELECT sum(imps) FROM aggrAdImpressions')).stats.projection).toBe('total');
  const heard = [];
  for await (const { rows: found } of subscription)
    if (heard.push(...found) && heard.reduce((total, row) => total + row[4], 0) === withGeo(events)) break;
  expect(heard.length).toBe(await value(db, 'SELECT count(*) FROM aggrAdImpressions'));
});
