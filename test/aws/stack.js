import { randomUUID } from 'node:crypto';
import * as kinesis from '@aws-sdk/client-kinesis';
import * as sqs from '@aws-sdk/client-sqs';
import { expect, onTestFinished, vi } from 'vitest';
import * as flush from '../../dist/functions/flush/index.js';
import * as ingest from '../../dist/functions/ingest/index.js';
import * as query from '../../dist/functions/query/index.js';
import { clientConfig } from '../../dist/packages/aws/src/clients.js';
import { Reporter } from '../../dist/packages/aws/src/lambda/report.js';
import { awsStore } from '../../dist/packages/aws/src/store.js';
import { openForTest } from '../support/databases.js';
import { apiGateway, lambdaFunction, lambdaService } from './front.js';

const unique = (name) => `${name}-${randomUUID()}`;

/** A store of its own in a shared table and bucket. */
export async function newStore(bucket = 'filo-test') {
  const location = `aws://filo-test/${bucket}/${unique('stack')}`;
  await awsStore(location).init();
  return location;
}

/** A Kinesis stream, and the events that Lambda would make of its records. */
export async function newStream(ShardCount = 1) {
  const client = new kinesis.Kinesis(clientConfig());
  const StreamName = unique('stream');
  await client.createStream({ StreamName, ShardCount });
  const describe = async () => (await client.describeStream({ StreamName })).StreamDescription;
  const isActive = () => expect.poll(async () => (await describe()).StreamStatus, { timeout: 30_000 }).toBe('ACTIVE');
  await isActive();
  const arn = (await describe()).StreamARN;

  async function recordsOf({ ShardId }) {
    let { ShardIterator } = await client.getShardIterator({ StreamName, ShardId, ShardIteratorType: 'TRIM_HORIZON' });
    const all = [];
    while (ShardIterator) {
      const { Records, NextShardIterator } = await client.getRecords({ ShardIterator });
      all.push(...Records);
      ShardIterator = Records.length > 0 && NextShardIterator;
    }
    return all.map(({ SequenceNumber, Data }) => ({
      eventSource: 'aws:kinesis',
      eventSourceARN: arn,
      eventID: `${ShardId}:${SequenceNumber}`,
      kinesis: { sequenceNumber: SequenceNumber, data: Buffer.from(Data).toString('base64') },
    }));
  }

  return {
    name: StreamName,
    arn,
    async put(...payloads) {
      for (const payload of payloads) {
        const Data = Buffer.from(
          typeof payload === 'string' || payload instanceof Uint8Array ? payload : JSON.stringify(payload),
        );
        await client.putRecord({ StreamName, Data, PartitionKey: randomUUID() });
      }
    },
    async split() {
      await client.splitShard({
        StreamName,
        ShardToSplit: 'shardId-000000000000',
        NewStartingHashKey: String(2n ** 127n),
      });
      await isActive();
    },
    /** Every shard's records from the start, parents first. */
    shards: async () => Promise.all((await describe()).Shards.map(recordsOf)),
  };
}

const functions = new Map();
let service;

/** The three real handlers over a new store, behind an API. */
export async function deploy({ settings = {}, variables = {}, store: given } = {}) {
  service ??= await lambdaService(functions);
  process.env.AWS_ENDPOINT_URL_LAMBDA = service.url;
  const queues = new sqs.SQS({ ...clientConfig(), useQueueUrlAsEndpoint: false });
  const [store, { QueueUrl }] = await Promise.all([
    given ?? newStore(),
    queues.createQueue({ QueueName: unique('flush') }),
    newStore('filo-scratch'),
  ]);
  const names = { ingest: unique('ingest'), flush: unique('flush'), query: unique('query') };
  const stack = { store, requests: [], metrics: [], lines: [], hooks: {} };
  for (const [role, { createHandler }] of Object.entries({ ingest, flush, query })) {
    stack[role] = lambdaFunction(createHandler, {
      FILO_STORE: store,
      FILO_SETTINGS: JSON.stringify(settings),
      FILO_SCRATCH_BUCKET: 'filo-scratch',
      FILO_FLUSH_QUEUE_URL: QueueUrl,
      FILO_WORKER_FUNCTION: names.query,
      AWS_LAMBDA_FUNCTION_NAME: names[role],
      ...variables,
    });
    // A hook stands between the Invoke API and a function.
    functions.set(names[role], async (event) => (stack.hooks[role] ?? stack[role])(event));
  }
  const reported = vi
    .spyOn(Reporter.prototype, 'metric')
    .mockImplementation((name, value, fields) => stack.metrics.push({ name, value, ...fields }));
  const written = vi
    .spyOn(Reporter.prototype, 'write')
    .mockImplementation((line) => stack.lines.push(JSON.parse(line)));
  const api = await apiGateway(stack, stack.requests);
  onTestFinished(() => {
    api.close();
    reported.mockRestore();
    written.mockRestore();
  });
  return Object.assign(stack, {
    url: api.url,
    db: await openForTest(api.url, { signingRegion: 'us-east-1' }),
    /** Takes the wake-ups that are due off the queue, as events. */
    async wakeUps(WaitTimeSeconds = 0) {
      const { Messages = [] } = await queues.receiveMessage({ QueueUrl, MaxNumberOfMessages: 10, WaitTimeSeconds });
      for (const { ReceiptHandle } of Messages) await queues.deleteMessage({ QueueUrl, ReceiptHandle });
      return Messages.map(({ Body }) => ({ Records: [{ eventSource: 'aws:sqs', body: Body }] }));
    },
  });
}
