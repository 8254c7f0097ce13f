// Routes a shard's messages to their datasets. A write moves the shard's offset in the same commit, which is what makes
// each message count once.

import { addTo } from '../common/collections.ts';
import { counted, hasCode, messageOf } from '../common/errors.ts';
import { limits } from '../common/limits.ts';
import type { Observer } from '../common/observer.ts';
import { traced } from '../common/spans.ts';
import type { DuckDB } from '../duckdb/duckdb.ts';
import { compareOffsets, type Offset } from '../schema/offset.ts';
import type { Operation } from '../storage/operation.ts';
import type { Catalog } from '../table/catalog/catalog.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import type { Ingested, Writer } from '../write/writer.ts';
import type { RoutedMessage } from './batch.ts';
import type { DeadLetterStore, IsDeadLetter } from './dead-letter-store.ts';
import { type Delivery, deliver } from './deliver.ts';
import type { Message, Refusal } from './message.ts';
import { Router } from './router.ts';

export interface Consumed {
  rows: number;
  deadLetters: number;
  /** After a passing fault: every message from this one on must be delivered again. */
  retry?: { readonly from: Offset; readonly error: unknown };
}

/** Routes messages from the front of the queue, as many as fit in memory once unzipped. */
async function routeSome(catalog: Catalog, queue: Message[], isDeadLetter: IsDeadLetter) {
  const router = new Router(catalog);
  const byLog = new Map<DatasetLog, RoutedMessage[]>();
  const refusals: Refusal[] = [];
  let [taken, characters] = [0, 0];
  for (; taken < queue.length && characters < limits.messageBytes; taken++) {
    const message = queue[taken] as Message;
    if (isDeadLetter(message, message.dataset)) continue;
    try {
      const { logs, routed, weight } = await router.route(message);
      characters += weight;
      for (const log of logs) if (!isDeadLetter(message, log.label)) addTo(byLog, log, routed);
    } catch (error) {
      if (!hasCode(error, 'invalid', 'not_found') && !(error instanceof RangeError)) throw error;
      refusals.push({ message, dataset: message.dataset, reason: messageOf(error) });
    }
  }
  queue.splice(0, taken);
  return { byLog, refusals };
}

export class Consumer {
  constructor(
    private readonly observer: Observer,
    private readonly catalog: Catalog,
    private readonly duckdb: DuckDB,
    private readonly writer: Writer,
    private readonly deadLetters: DeadLetterStore,
    private readonly afterWrite: (result: Ingested) => Promise<void>,
  ) {}

  /**
   * Stores one shard's messages exactly once: each ends in its datasets or among the dead letters, however often it
   * comes. A shard's messages must first be delivered in order, since a dataset remembers only its last offset.
   */
  async consume(op: Operation, shard: string, messages: readonly Message[]): Promise<Consumed> {
    const result: Consumed = { rows: 0, deadLetters: 0 };
    const delivery: Delivery = {
      space: { duckdb: this.duckdb, op },
      writer: this.writer,
      shard,
      refuse: async (refusals) => {
        await this.deadLetters.add(shard, refusals);
        result.deadLetters += refusals.length;
        if (!refusals[0]) return;
        const { dataset, reason } = refusals[0];
        this.observer.record('dead_letters', refusals.length);
        const warning = `${counted(refusals.length, 'message')} went to the dead letters`;
        this.observer.log('warn', warning, { shard, dataset, reason });
      },
      wrote: (written) => {
        result.rows += written.rows;
        return this.afterWrite(written);
      },
    };
    const failFrom = (message: Message | undefined) => (error: unknown) => {
      const from = message?.offset as Offset;
      if (!result.retry || compareOffsets(from, result.retry.from) < 0) result.retry = { from, error };
    };
    const step = async (queue: Message[], first: Message): Promise<void> => {
      const isDeadLetter = await this.deadLetters.knownFrom(shard, first.offset, first.origin ? undefined : first.log);
      const { byLog, refusals } = await routeSome(this.catalog, queue, isDeadLetter);
      await delivery.refuse(refusals);
      // One dataset's fault must not hold back the others.
      await Promise.all([...byLog].map(([log, own]) => deliver(delivery, log, own).catch(failFrom(own[0]?.message))));
    };
    const queue = messages.toSorted((a, b) => compareOffsets(a.offset, b.offset));
    return traced('consume', { shard, messages: messages.length }, async () => {
      for (let [first] = queue; first && !result.retry; [first] = queue)
        await step(queue, first).catch(failFrom(first));
      return result;
    });
  }
}
