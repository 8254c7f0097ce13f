// Dead letters are objects under `open/`, one for each batch. A settled batch leaves its offsets under `done/`,
// so that a message delivered again is known even then.
import { createHash } from 'node:crypto';
import type { Context } from '../context.ts';
import { compareOffsets, type Offset } from '../schema/offset.ts';
import { collect } from '../storage/column-store.ts';
import { decodeFrame, encodeFrame } from '../table/log/frame.ts';
import type { Fold } from '../table/log/log.ts';
import type { Message, Origin, Refusal } from './message.ts';

export interface RejectedRecord {
  readonly offset: Offset;
  readonly source?: string;
  readonly dataset?: string;
  readonly log?: string;
  readonly origin: Origin;
  readonly reason: string;
  /** Base64. */
  readonly data: string;
}

type Trace = Pick<RejectedRecord, 'offset' | 'dataset' | 'log'>;

/** The last offset of each shard that may be a dead letter. Later ones need no look-up. */
export type DeadLetterMarks = Readonly<Record<string, Offset>>;

export const deadLetterMarksFold: Fold<DeadLetterMarks, DeadLetterMarks> = {
  initial: {},
  apply: (marks, raised) => ({ ...marks, ...raised }),
};

const OPEN = 'dead-letters/open/';
const DONE = 'dead-letters/done/';

export const digest = (value: unknown): string =>
  createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 20);

/** The shard that a batch of letters stands for while it is replayed. */
export const replayShard = (key: string): string => `replay ${digest(key)}`;

const isReplay = (shard: string): boolean => shard.startsWith('replay ');

export const openBatches = ({ store }: Context): AsyncIterable<string> => store.chunks.list(OPEN);

export async function readRecords<T = RejectedRecord>({ store }: Context, key: string): Promise<T[] | undefined> {
  const [bytes] = (await store.chunks.get(key)) ?? [];
  return bytes && decodeFrame<{ letters: T[] }>(bytes, `object ${key}`).letters;
}

export async function settle({ store }: Context, key: string, letters: readonly RejectedRecord[]): Promise<void> {
  const traces = letters.map(({ offset, dataset, log }): Trace => ({ offset, dataset, log }));
  await store.chunks.put(key.replace(OPEN, DONE), encodeFrame({ letters: traces }));
  await store.chunks.delete([key]);
}

/** Keeps refused messages. They must be safe here before any commit moves past them. */
export async function storeDeadLetters(context: Context, shard: string, refusals: readonly Refusal[]): Promise<void> {
  const letters = refusals
    .toSorted((a, b) => compareOffsets(a.message.offset, b.message.offset))
    .map(({ message: { offset, source, log, origin, data }, dataset, reason }): RejectedRecord => {
      const first = origin ?? { shard, offset, timeMs: context.runtime.nowMs() };
      return { offset, source, dataset, log, origin: first, reason, data: Buffer.from(data).toString('base64') };
    });
  const last = letters.at(-1)?.offset;
  if (!last) return;
  if (!isReplay(shard)) {
    await context.deadLetterMarks.commit(({ [shard]: mark }) =>
      mark && compareOffsets(mark, last) >= 0 ? undefined : { [shard]: last },
    );
  }
  // The length comes first, so that keys sort as their numbers do.
  const name = `${String(last[0].length).padStart(3, '0')}.${last[0]}.${digest(letters.map(({ offset, dataset, log }) => [offset, log ?? dataset]))}`;
  await context.store.chunks.put(`${OPEN}${digest(shard)}/${name}`, encodeFrame({ letters }));
}

/** Tells whether a message from `first` on is a dead letter already: for this dataset, or for all. With `log`, not for a dropped namesake. */
export async function deadLettersFrom(
  context: Context,
  shard: string,
  first: Offset,
  log?: string,
): Promise<(message: Message, dataset?: string) => boolean> {
  const mark = isReplay(shard) ? first : (await context.deadLetterMarks.head()).state[shard];
  if (!mark || compareOffsets(first, mark) > 0) return () => false;
  const found = new Set<string>();
  // In this order, a batch that is being settled is seen on one side or the other.
  for (const side of [OPEN, DONE]) {
    for (const key of await collect(context.store.chunks.list(`${side}${digest(shard)}/`))) {
      if (BigInt(key.split('.').at(-2) ?? 0) < BigInt(first[0])) continue;
      for (const trace of (await readRecords<Trace>(context, key)) ?? [])
        if (!log || !trace.log || trace.log === log) found.add(`${trace.offset} ${trace.dataset ?? ''}`);
    }
  }
  return ({ offset }, dataset = '') => found.has(`${offset} `) || found.has(`${offset} ${dataset}`);
}
