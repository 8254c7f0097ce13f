// Writes rows to a deployment's stream, packed into records that name their dataset.
import { randomUUID } from 'node:crypto';
import { KinesisClient, PutRecordsCommand, type PutRecordsRequestEntry } from '@aws-sdk/client-kinesis';
import {
  encodeObjects,
  FiloError,
  formatDatasetName,
  invalid,
  type NameDefaults,
  notFound,
  type Producer,
  parseDatasetName,
  unavailable,
} from '#core';
import { backOff, systemRuntime } from '#core/spi';
import { awsUnavailable, clientConfig, isNamed } from './clients.ts';

/** Small enough to spread over shards; a shard takes 1,000 records or 1 MiB a second. */
const TARGET_RECORD_BYTES = 64 * 1024;
const MOST_RECORD_BYTES = 1024 * 1024 - 64;
const CALL_RECORDS = 500;
const CALL_BYTES = 4 * 1024 * 1024;
const IDLE_ROUNDS = 10;

interface Envelope extends PutRecordsRequestEntry {
  readonly Data: Buffer;
  readonly rows: number;
}

function* batched<T>(
  items: Iterable<T>,
  size: (item: T) => number,
  mostBytes: number,
  mostItems = Infinity,
): Iterable<T[]> {
  let batch: T[] = [];
  let bytes = 0;
  for (const item of items) {
    if (batch.length > 0 && (bytes + size(item) > mostBytes || batch.length === mostItems)) {
      yield batch;
      [batch, bytes] = [[], 0];
    }
    batch.push(item);
    bytes += size(item);
  }
  if (batch.length > 0) yield batch;
}

/** One by one, since all together may be longer than a string can be. */
function linesOf(text: Buffer): string[] {
  const lines: string[] = [];
  for (let [start, end] = [0, text.indexOf(10)]; end >= 0; start = end + 1, end = text.indexOf(10, start))
    lines.push(text.toString('utf8', start, end));
  return lines;
}

function envelopesOf(dataset: string, lines: readonly string[]): Envelope[] {
  return [...batched(lines, (line) => Buffer.byteLength(line) + 1, TARGET_RECORD_BYTES)].map((rows) => {
    const Data = Buffer.from(`{"dataset":${JSON.stringify(dataset)},"rows":[${rows}]}`);
    if (Data.length <= MOST_RECORD_BYTES) return { Data, PartitionKey: randomUUID(), rows: rows.length };
    throw new FiloError('too_large', `a row of ${Data.length} bytes does not fit a Kinesis record; write it over HTTP`);
  });
}

export class KinesisProducer implements Producer {
  private readonly client: KinesisClient;

  constructor(private readonly stream: string) {
    if (typeof stream !== 'string' || stream === '') throw invalid('give the name or ARN of a Kinesis stream');
    this.client = new KinesisClient({ ...clientConfig(), region: /^arn:[^:]+:kinesis:([^:]+)/.exec(stream)?.[1] });
  }

  async send(dataset: string, rows: readonly object[], options?: NameDefaults): Promise<{ rows: number }> {
    if (!Array.isArray(rows)) throw invalid('rows must be an array of objects');
    const lines = linesOf(encodeObjects(rows));
    await this.sendJson(dataset, lines, options);
    return { rows: rows.length };
  }

  /** Sends rows that are JSON already. */
  async sendJson(dataset: string, lines: readonly string[], options?: NameDefaults): Promise<void> {
    const envelopes = envelopesOf(formatDatasetName(parseDatasetName(dataset, options)), lines);
    for (const call of batched(envelopes, ({ Data }) => Data.length, CALL_BYTES, CALL_RECORDS)) await this.put(call);
  }

  close(): void {
    this.client.destroy();
  }

  /** A call that succeeds can still fail record by record. Only those records go again. */
  private async put(envelopes: Envelope[]): Promise<void> {
    const what = `Kinesis stream ${this.stream}`;
    const target = this.stream.startsWith('arn:') ? { StreamARN: this.stream } : { StreamName: this.stream };
    let [left, reason] = [envelopes, ''];
    for (let idle = 0; idle < IDLE_ROUNDS; idle++) {
      const { Records: results = [] } = await this.client
        .send(new PutRecordsCommand({ ...target, Records: left }))
        .catch((error) => {
          if (isNamed(error, 'ResourceNotFoundException')) throw notFound(`there is no ${what}`);
          throw awsUnavailable(what, error);
        });
      const failed = left.filter((_, index) => !results[index]?.SequenceNumber);
      if (failed.length === 0) return;
      if (failed.length < left.length) idle = 0;
      [left, reason] = [failed, results.find(({ ErrorCode }) => ErrorCode)?.ErrorCode ?? 'no answer'];
      await backOff(systemRuntime, idle, 100, 3000);
    }
    throw unavailable(`${what} keeps refusing records (${reason}); some rows were sent, and some were not`);
  }
}
