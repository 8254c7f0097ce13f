// Polls a Kinesis stream for `filo serve`. In a deployment, Lambda polls instead: see lambda/kinesis-batch.ts.
import {
  DescribeStreamSummaryCommand,
  GetRecordsCommand,
  GetShardIteratorCommand,
  KinesisClient,
  ListShardsCommand,
  type Shard,
} from '@aws-sdk/client-kinesis';
import { FiloError } from '#core';
import { type Feed, pause, type Reader, type ShardBatch } from '#core/spi';
import { awsUnavailable, clientConfig, isNamed } from './clients.ts';
import { messagesOf } from './kpl.ts';

/** A shard answers five reads a second, for all its readers together. */
const IDLE_MS = 1000;
const BEHIND_MS = 250;
const LIST_MS = 30_000;
/** An answer holds up to 10 MB. */
const SHARDS_AT_ONCE = 16;

/** Reads every shard. Processes that read for one dataset need no leases, since its log takes each record once. */
class Reading {
  private readonly client: KinesisClient;
  private readonly stream: { StreamName: string; StreamARN?: string };
  private readonly iterators = new Map<string, string>();
  private readonly ended = new Set<string>();
  private isBehind = false;

  constructor(
    stream: string,
    private readonly reader: Reader,
  ) {
    const [StreamARN, region, StreamName = stream] = /^arn:[^:]+:kinesis:([^:]+):\d+:stream\/(.+)$/.exec(stream) ?? [];
    this.client = new KinesisClient({ ...clientConfig(), region });
    this.stream = { StreamName, StreamARN };
  }

  async *batches(): AsyncIterable<ShardBatch[]> {
    const { signal } = this.reader;
    const described = await this.client.send(new DescribeStreamSummaryCommand(this.stream), { abortSignal: signal });
    const arn = described.StreamDescriptionSummary?.StreamARN;
    while (!signal.aborted) {
      const [open, endedBefore, listAtMs] = [await this.readableShards(), this.ended.size, Date.now() + LIST_MS];
      while (!signal.aborted && this.ended.size === endedBefore && Date.now() < listAtMs) {
        const startedMs = Date.now();
        this.isBehind = false;
        for (let at = 0; at < open.length; at += SHARDS_AT_ONCE) {
          const batches = await Promise.all(
            open.slice(at, at + SHARDS_AT_ONCE).map((id) => this.read(id, `${arn}/${id}`)),
          );
          yield batches.filter(({ messages }) => messages.length > 0);
        }
        await pause(Math.max(0, startedMs + (this.isBehind ? BEHIND_MS : IDLE_MS) - Date.now()), signal);
      }
    }
  }

  close(): void {
    this.client.destroy();
  }

  /** After a split or merge, a key's older records are in the parents, which must be read to their ends first. */
  private async readableShards(): Promise<string[]> {
    const shards: Shard[] = [];
    let NextToken: string | undefined;
    do {
      const asked = NextToken ? { NextToken, StreamARN: this.stream.StreamARN } : this.stream;
      const page = await this.client.send(new ListShardsCommand(asked), { abortSignal: this.reader.signal });
      shards.push(...(page.Shards ?? []));
      NextToken = page.NextToken;
    } while (NextToken);
    const unread = new Set(shards.flatMap(({ ShardId = '' }) => (this.ended.has(ShardId) ? [] : [ShardId])));
    return shards.flatMap(({ ShardId = '', ParentShardId = '', AdjacentParentShardId = '' }) =>
      unread.has(ShardId) && !unread.has(ParentShardId) && !unread.has(AdjacentParentShardId) ? [ShardId] : [],
    );
  }

  private async read(id: string, shard: string): Promise<ShardBatch> {
    try {
      const asked = {
        ShardIterator: this.iterators.get(id) ?? (await this.seek(id, shard)),
        StreamARN: this.stream.StreamARN,
      };
      const answer = await this.client.send(new GetRecordsCommand(asked), { abortSignal: this.reader.signal });
      if (answer.NextShardIterator) this.iterators.set(id, answer.NextShardIterator);
      else this.ended.add(id);
      this.isBehind ||= Boolean(answer.MillisBehindLatest);
      const messages = (answer.Records ?? []).flatMap(({ SequenceNumber = '', Data }) =>
        messagesOf(SequenceNumber, Buffer.from(Data ?? [])),
      );
      return { shard, messages };
    } catch (error) {
      if (isNamed(error, 'ExpiredIteratorException')) this.iterators.delete(id);
      else if (!isNamed(error, 'ProvisionedThroughputExceededException')) throw error;
      return { shard, messages: [] };
    }
  }

  /** At the stored record, not after it: an aggregated one may be stored in part. */
  private async seek(ShardId: string, shard: string): Promise<string | undefined> {
    const from = async (StartingSequenceNumber?: string): Promise<string | undefined> => {
      const ShardIteratorType = StartingSequenceNumber ? 'AT_SEQUENCE_NUMBER' : 'TRIM_HORIZON';
      const command = new GetShardIteratorCommand({
        ...this.stream,
        ShardId,
        ShardIteratorType,
        StartingSequenceNumber,
      });
      return (await this.client.send(command, { abortSignal: this.reader.signal })).ShardIterator;
    };
    const [sequence] = (await this.reader.stored())[shard] ?? [];
    // A stream that was deleted and made again does not know the number.
    return from(sequence).catch((error) =>
      isNamed(error, 'InvalidArgumentException') ? from() : Promise.reject(error),
    );
  }
}

export const kinesisFeed = (stream: string): Feed =>
  async function* (reader) {
    const reading = new Reading(stream, reader);
    try {
      yield* reading.batches();
    } catch (error) {
      throw error instanceof FiloError ? error : awsUnavailable(`the stream ${stream}`, error);
    } finally {
      reading.close();
    }
  };
