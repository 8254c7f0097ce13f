import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { type ClusterMetadata, Consumer, ListOffsetTimestamps } from '@platformatic/kafka';
import { messageOf, present } from '#core';
import type { KafkaSource } from '#core/spi';
import { brokersOf, connectionOptions } from './connection.ts';

export interface Partition {
  readonly topic: string;
  readonly topicId: string;
  readonly partition: number;
  readonly leader: number;
}

/** The partitions of a process that dies are free again after this long. */
const SESSION_MS = 10_000;
const LEAVE_MS = 2000;

/** A member of a consumer group, which only assigns the partitions. Offsets are the dataset's own. */
export class Member {
  private readonly consumer: Consumer;
  private readonly topics: string[];
  private fault: unknown;

  constructor(source: KafkaSource, groupId: string) {
    this.topics = [...new Set(source.topics)];
    this.consumer = new Consumer({
      ...connectionOptions(source),
      clientId: 'filo',
      groupId,
      bootstrapBrokers: brokersOf(source),
      retries: 1,
      retryDelay: 250,
      sessionTimeout: SESSION_MS,
      rebalanceTimeout: 3 * SESSION_MS,
      heartbeatInterval: 1000,
    });
    this.consumer.topics.trackAll(...this.topics);
    // After either, the client sends no more heartbeats, and would keep partitions that the group has given away.
    this.consumer.on('error', (error) => (this.fault = error));
    this.consumer.on('consumer:heartbeat:error', ({ error }) => (this.fault = error));
  }

  async metadata(forceUpdate = false): Promise<ClusterMetadata> {
    try {
      return await this.consumer.metadata({ topics: [...this.topics], forceUpdate });
    } catch (error) {
      // The client blames the first topic, whichever is missing.
      for (const topic of /Unknown topic/.test(messageOf(error)) ? this.topics : [])
        await this.consumer.metadata({ topics: [topic] });
      throw error;
    }
  }

  async join(signal: AbortSignal): Promise<void> {
    const joined = new AbortController();
    const aborted = once(signal, 'abort', { signal: joined.signal });
    await Promise.race([this.consumer.joinGroup({}), aborted]).finally(() => joined.abort());
  }

  assigned({ topics }: ClusterMetadata): Partition[] {
    if (this.fault) throw this.fault;
    return (this.consumer.assignments ?? []).flatMap(({ topic, partitions }) => {
      const known = topics.get(topic);
      return partitions.flatMap((partition) => {
        const leader = known?.partitions[partition]?.leader;
        return known && leader !== undefined ? [{ topic, topicId: known.id, partition, leader }] : [];
      });
    });
  }

  async earliest({ topic, partition }: Partition): Promise<bigint> {
    const asked = { topics: [topic], partitions: { [topic]: [partition] }, timestamp: ListOffsetTimestamps.EARLIEST };
    return present((await this.consumer.listOffsets(asked)).get(topic)?.[partition]);
  }

  /** For the tools that show a group's lag. Filo never reads these back. */
  showProgress(offsets: readonly (Partition & { next: bigint })[]): void {
    const commits = offsets.map(({ topic, partition, next }) => ({ topic, partition, offset: next, leaderEpoch: -1 }));
    if (commits.length > 0) this.consumer.commit({ offsets: commits }).catch(() => undefined);
  }

  /** The client would not close unless the broker confirmed the leave. */
  async close(): Promise<void> {
    const left = new Promise((done) => this.consumer.leaveGroup(true, done));
    await Promise.race([left, setTimeout(LEAVE_MS, undefined, { ref: false })]);
    this.consumer.memberId = null;
    await this.consumer.close(true);
  }
}
