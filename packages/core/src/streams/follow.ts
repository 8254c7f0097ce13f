// A process that stays up reads the sources itself. Each dataset has its own reader, which starts from the offsets in
// its log, so a new dataset catches up, and a stuck one waits, without holding back the others.

import { setTimeout } from 'node:timers/promises';
import pLimit from 'p-limit';
import { FiloError, hasCode, messageOf } from '../common/errors.ts';
import type { Observer } from '../common/observer.ts';
import type { Offset } from '../schema/offset.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import type { Consumed } from './consume.ts';
import type { Message } from './message.ts';

export interface Reader {
  /** The same in every process that reads for this dataset, and for no other dataset of any store. */
  readonly id: string;
  readonly signal: AbortSignal;
  /** The last stored offset of each shard. */
  stored(): Promise<Readonly<Record<string, Offset>>>;
  warn(message: string): void;
}

export interface ShardBatch {
  readonly shard: string;
  readonly messages: readonly Message[];
}

/**
 * Gives each shard's messages in order and without gaps, from no later than its stored offset. It is resumed once they
 * are stored. If it ends or fails, it is started again.
 */
export type Feed = (reader: Reader) => AsyncIterable<readonly ShardBatch[]>;

/** What following needs of an engine. */
export interface Sink {
  readonly observer: Observer;
  boundTo(source: string): Promise<DatasetLog[]>;
  consume(shard: string, messages: readonly Message[]): Promise<Consumed>;
}

const DISCOVER_MS = 1000;
const LONGEST_PAUSE_MS = 15_000;
const SHARDS_AT_ONCE = 4;

export const pause = (ms: number, signal: AbortSignal): Promise<void> =>
  setTimeout(ms, undefined, { signal }).catch(() => undefined);

class Follower {
  private failures = 0;

  constructor(
    private readonly engine: Sink,
    private readonly source: string,
    private readonly log: DatasetLog,
    private readonly signal: AbortSignal,
  ) {}

  async run(feed: Feed): Promise<void> {
    const { engine, log, signal } = this;
    const reader: Reader = {
      id: `${log.label.replace(/[^\w.-]/g, '_')}.${log.name.split('/')[1]}`,
      signal,
      stored: async () => (await log.current()).state.offsets ?? {},
      warn: (message) => engine.observer.log('warn', message, this.fields),
    };
    engine.observer.log('info', 'reading a source', this.fields);
    while (!signal.aborted) {
      try {
        for await (const batches of feed(reader)) {
          await pLimit(SHARDS_AT_ONCE).map(batches, (batch) => this.store(batch));
          if (signal.aborted) return;
          this.failures = 0;
        }
      } catch (error) {
        await this.failed(error);
      }
    }
  }

  private get fields(): object {
    return { source: this.source, dataset: this.log.label };
  }

  /** The feed must not move on before the batch is stored, however long that takes. */
  private async store({ shard, messages }: ShardBatch): Promise<void> {
    const { engine, source, log, signal } = this;
    const addressed = messages.map((message) => ({ ...message, source, dataset: log.label, log: log.name }));
    while (!signal.aborted) {
      const { retry } = await engine.consume(shard, addressed);
      if (!retry) return;
      await this.failed(hasCode(retry.error, 'conflict') ? undefined : retry.error);
    }
  }

  private async failed(error: unknown): Promise<void> {
    // A dropped dataset is not a fault, and its follower is about to be stopped.
    if (error && !this.signal.aborted && !hasCode(error, 'not_found')) {
      const stack = error instanceof FiloError ? undefined : Object(error).stack;
      this.engine.observer.log(hasCode(error, 'busy') ? 'warn' : 'error', messageOf(error), { ...this.fields, stack });
    }
    await pause(Math.min(LONGEST_PAUSE_MS, 500 * 2 ** this.failures++), this.signal);
  }
}

async function followSource(engine: Sink, source: string, feed: Feed, signal: AbortSignal): Promise<void> {
  const running = new Map<string, { stop: AbortController; done: Promise<void> }>();
  const keepOnly = async (logs: readonly DatasetLog[]): Promise<void> => {
    const gone = [...running].filter(([name]) => !logs.some((log) => log.name === name));
    for (const [name, { stop }] of gone) running.delete(name) && stop.abort();
    await Promise.all(gone.map(([, { done }]) => done));
  };
  while (!signal.aborted) {
    try {
      const logs = await engine.boundTo(source);
      for (const log of logs.filter(({ name }) => !running.has(name))) {
        const stop = new AbortController();
        running.set(log.name, { stop, done: new Follower(engine, source, log, stop.signal).run(feed) });
      }
      await keepOnly(logs);
      await pause(DISCOVER_MS, signal);
    } catch (error) {
      engine.observer.log('error', messageOf(error), { source });
      await pause(LONGEST_PAUSE_MS, signal);
    }
  }
  await keepOnly([]);
}

/** Feeds every dataset that is bound to one of the sources, now or later, until the signal. */
export async function followSources(sink: Sink, feeds: ReadonlyMap<string, Feed>, signal: AbortSignal): Promise<void> {
  await Promise.all([...feeds].map(([source, feed]) => followSource(sink, source, feed, signal)));
}
