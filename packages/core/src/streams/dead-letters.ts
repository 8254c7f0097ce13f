import { notFound } from '../common/errors.ts';
import type { Job } from '../context.ts';
import { collect } from '../storage/column-store.ts';
import type { Ingested } from '../write/ingest.ts';
import { consume } from './consume.ts';
import {
  deadLettersFrom,
  digest,
  openBatches,
  type RejectedRecord,
  readRecords,
  replayShard,
  settle,
  storeDeadLetters,
} from './dead-letter-store.ts';
import type { Message } from './message.ts';

/** A message of a stream that could not be stored. */
export interface DeadLetter {
  id: string;
  /** When it was first refused, in ISO 8601. */
  time: string;
  shard: string;
  sequence: string;
  source?: string;
  dataset?: string;
  reason: string;
  /** The whole message, in base64. */
  data: string;
}

export interface Settled {
  /** Letters that were stored, or discarded. */
  settled: number;
  /** Letters that were refused again, and stay. */
  refused: number;
}

const idOf = ({ origin, source, dataset, log }: RejectedRecord): string =>
  digest([origin.shard, origin.offset, log ?? (source && dataset)]);

export async function listDeadLetters(job: Job, limit: number): Promise<DeadLetter[]> {
  const found: DeadLetter[] = [];
  for await (const key of openBatches(job)) {
    for (const letter of (await readRecords(job, key)) ?? []) {
      const { origin, source, dataset, reason, data } = letter;
      const [time, sequence] = [new Date(origin.timeMs).toISOString(), origin.offset[0]];
      found.push({ id: idOf(letter), time, shard: origin.shard, sequence, source, dataset, reason, data });
      if (found.length === limit) return found;
    }
  }
  return found;
}

/**
 * Replays the letters with these ids, or all; without `afterWrite`, discards them. A batch is consumed as a shard of its
 * own, so a replay that is cut off and run again stores nothing twice.
 */
export async function settleDeadLetters(
  job: Job,
  ids: readonly string[] | undefined,
  afterWrite?: (result: Ingested) => Promise<void>,
): Promise<Settled> {
  const keys = await collect(openBatches(job));
  const missing = new Set(ids);
  for (const key of ids ? keys : [])
    for (const letter of (await readRecords(job, key)) ?? []) missing.delete(idOf(letter));
  if (missing.size > 0) throw notFound(`there is no dead letter ${[...missing].join(', ')}`);

  const total: Settled = { settled: 0, refused: 0 };
  for (const key of keys) {
    const letters = (await readRecords(job, key)) ?? [];
    const shard = replayShard(key);
    const all = letters.map((letter, index) => {
      const { source, dataset, log, origin, reason } = letter;
      const message: Message = {
        offset: [String(index), 0],
        data: Buffer.from(letter.data, 'base64'),
        source,
        dataset,
        log,
        origin,
      };
      return { message, dataset, reason, chosen: ids?.includes(idOf(letter)) ?? true };
    });
    const chosen = all.filter((each) => each.chosen).map(({ message }) => message);
    if (chosen.length === 0) continue;
    const isDeadLetter = await deadLettersFrom(job, shard, ['0', 0]);
    await storeDeadLetters(
      job,
      shard,
      all.filter(({ chosen, message }) => !chosen && !isDeadLetter(message, message.dataset)),
    );
    const { deadLetters = 0, retry } = afterWrite ? await consume(job, shard, chosen, afterWrite) : {};
    if (retry) throw retry.error;
    await settle(job, key, letters);
    total.settled += Math.max(0, chosen.length - deadLetters);
    total.refused += deadLetters;
  }
  return total;
}
