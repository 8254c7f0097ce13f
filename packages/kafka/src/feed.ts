// Reads Kafka topics for `filo serve`. Offsets are committed with the rows, so each message is stored once.
import { type ClusterMetadata, ProtocolError } from '@platformatic/kafka';
import { conflict } from '#core';
import { type Feed, type KafkaSource, pause, type Reader, type ShardBatch } from '#core/spi';
import { brokersOf, connectionOptions, kafkaFault } from './connection.ts';
import { type Cursor, Fetcher, GATHER_MS } from './fetcher.ts';
import { Member, type Partition } from './member.ts';
import { committedMessages } from './records.ts';

const OFFSET_OUT_OF_RANGE = 1;

/** A topic that is deleted and made again has a new id, and counts from 0 again. */
const shardOf = ({ topic, topicId, partition }: Partition): string => `kafka/${topic}/${topicId}/${partition}`;

/** When this changes, the group must assign the partitions anew. */
const layoutOf = ({ topics }: ClusterMetadata): string =>
  String([...topics.values()].map(({ id, partitionsCount }) => `${id}/${partitionsCount}`).sort());

/** Reads for as long as one membership of the consumer group lasts. */
class Reading {
  private readonly member: Member;
  private readonly fetcher: Fetcher;
  private positions = new Map<string, bigint>();
  private turn = 0;
  private isStale = false;

  constructor(
    source: KafkaSource,
    private readonly reader: Reader,
  ) {
    this.member = new Member(source, `${source.group ?? 'filo'}.${reader.id}`);
    this.fetcher = new Fetcher(source);
  }

  async *batches(): AsyncIterable<ShardBatch[]> {
    const { member, reader } = this;
    const layout = layoutOf(await member.metadata());
    reader.signal.throwIfAborted();
    await member.join(reader.signal);
    while (!reader.signal.aborted) {
      const metadata = await member.metadata(this.isStale);
      if (layoutOf(metadata) !== layout) return;
      const cursors = await this.cursors(member.assigned(metadata));
      this.isStale = cursors.some(({ leader }) => !metadata.brokers.has(leader));
      const fetches = [...metadata.brokers].flatMap(([id, broker]) => {
        const own = cursors.filter(({ leader }) => leader === id);
        return own.length > 0 ? [this.fetcher.fetch(broker, own)] : [];
      });
      const batches: ShardBatch[] = [];
      const moved: Cursor[] = [];
      for (const [cursor, answer] of (await Promise.all(fetches)).flat()) {
        const { messages, next } =
          answer.errorCode === 0
            ? committedMessages(answer, cursor.next)
            : { messages: [], next: await this.recover(cursor, answer.errorCode) };
        if (messages.length > 0) batches.push({ shard: shardOf(cursor), messages });
        if (next !== cursor.next) moved.push({ ...cursor, next });
      }
      yield batches;
      for (const cursor of moved) this.positions.set(shardOf(cursor), cursor.next);
      member.showProgress(moved);
      if (fetches.length === 0 || this.isStale) await pause(GATHER_MS, reader.signal);
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.member.close(), this.fetcher.close()]);
  }

  /** A partition that has just been assigned goes on after what the dataset has. They take turns at being first. */
  private async cursors(partitions: readonly Partition[]): Promise<Cursor[]> {
    const { positions } = this;
    const stored = partitions.every((each) => positions.has(shardOf(each))) ? {} : await this.reader.stored();
    const cursors = partitions.map((partition) => {
      const shard = shardOf(partition);
      return { ...partition, next: positions.get(shard) ?? BigInt(stored[shard]?.[0] ?? -1) + 1n };
    });
    this.positions = new Map(cursors.map((cursor) => [shardOf(cursor), cursor.next]));
    const first = this.turn++ % Math.max(1, cursors.length);
    return [...cursors.slice(first), ...cursors.slice(0, first)];
  }

  /** Where to go on after a partition has answered with an error. */
  private async recover(cursor: Cursor, errorCode: number): Promise<bigint> {
    const { topic, partition, next } = cursor;
    if (errorCode !== OFFSET_OUT_OF_RANGE) {
      const error = new ProtocolError(errorCode);
      if (!error.canRetry) throw error;
      this.isStale = true;
      return next;
    }
    const [earliest, where] = [await this.member.earliest(cursor), `partition ${partition} of the topic ${topic}`];
    if (earliest <= next)
      throw conflict(`${where} ends before offset ${next - 1n}, which is stored already: Kafka has lost messages`);
    if (next > 0n)
      this.reader.warn(
        `offsets ${next} to ${earliest - 1n} of ${where} have expired; any of them that had not been read are lost`,
      );
    return earliest;
  }
}

export function kafkaFeed(source: KafkaSource): Feed {
  // So that a bad address or a missing secret stops the server as it starts.
  brokersOf(source);
  connectionOptions(source);
  return async function* (reader) {
    const reading = new Reading(source, reader);
    try {
      yield* reading.batches();
    } catch (error) {
      throw kafkaFault(source, error);
    } finally {
      await reading.close();
    }
  };
}
