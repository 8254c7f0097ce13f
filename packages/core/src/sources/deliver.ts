import type { Job } from '../context.ts';
import { hasCode, messageOf, unavailable } from '../errors.ts';
import { unknownColumn } from '../input/field-names.ts';
import { type EncodedRows, encodeObjects } from '../input/objects.ts';
import { openEncoded } from '../input/open.ts';
import { badRows } from '../input/typed-rows.ts';
import { limits } from '../limits.ts';
import type { DatasetLog } from '../log/dataset-log.ts';
import { type Definition, findColumn } from '../model/definition.ts';
import { type Ingested, ingest } from '../write/ingest.ts';
import { compareOffsets, type Message, type Offset, type Refusal } from './message.ts';

/** A message for one dataset. `rows` throws if it cannot be read. */
export interface Parcel {
  readonly message: Message;
  rows(definition: Definition): unknown[];
}

export interface Delivery {
  readonly job: Job;
  readonly shard: string;
  refuse(refusals: readonly Refusal[]): Promise<void>;
  wrote(result: Ingested): Promise<void>;
}

interface Encoded extends Parcel {
  readonly encoded: EncodedRows;
}

function encode(parcel: Parcel, definition: Definition): Encoded | string {
  try {
    const rows = parcel.rows(definition);
    if (rows.length > limits.messageRows) return `a message may hold at most ${limits.messageRows} rows`;
    const encoded = encodeObjects(rows);
    const unknown = encoded.keys.find((key) => !findColumn(definition.columns, key));
    return unknown === undefined ? { ...parcel, encoded } : unknownColumn(unknown, definition.columns);
  } catch (error) {
    // Deep nesting overflows the stack.
    if (!hasCode(error, 'invalid', 'too_large') && !(error instanceof RangeError)) throw error;
    return messageOf(error);
  }
}

const together = (parcels: readonly Encoded[]): EncodedRows => ({
  chunks: [Buffer.concat(parcels.flatMap(({ encoded }) => encoded.chunks))],
  keys: [...new Set(parcels.flatMap(({ encoded }) => encoded.keys))],
  rows: parcels.reduce((total, { encoded }) => total + encoded.rows, 0),
});

/** The first bad value of each parcel that has one, found in one pass however many there are. */
async function badValues(
  job: Job,
  { columns }: Definition,
  parcels: readonly Encoded[],
): Promise<Map<Message, string>> {
  const table = await openEncoded(job, together(parcels))({ columns });
  const reasons = new Map<Message, string>();
  let [index, before] = [0, 0];
  for (const { row, fault } of await badRows(job, table, columns)) {
    for (; row > before + (parcels[index] as Encoded).encoded.rows; index++)
      before += (parcels[index] as Encoded).encoded.rows;
    const { message } = parcels[index] as Encoded;
    if (!reasons.has(message)) reasons.set(message, `row ${row - before}, ${fault}`);
  }
  return reasons;
}

const isBadInput = (error: unknown): boolean => hasCode(error, 'invalid', 'too_large');

/** Writes the parcels that the dataset has not had, with their last offset, in one commit. */
export async function deliver(delivery: Delivery, log: DatasetLog, given: readonly Parcel[]): Promise<void> {
  const { job, shard } = delivery;
  let parcels = given;
  const refuse = async (reasons: ReadonlyMap<Message, string>): Promise<void> => {
    await delivery.refuse([...reasons].map(([message, reason]) => ({ message, reason, dataset: log.label })));
    parcels = parcels.filter(({ message }) => !reasons.has(message));
  };

  for (let attempt = 0; attempt < limits.rewriteAttempts; attempt++) {
    const { definition, offsets } = ((attempt === 0 && log.cachedCurrent) || (await log.current())).state;
    const from = offsets?.[shard];
    const fresh = parcels.filter(({ message }) => !from || compareOffsets(message.offset, from) > 0);
    const unreadable = new Map<Message, string>();
    const good = fresh.flatMap((parcel) => {
      const result = encode(parcel, definition);
      if (typeof result === 'string') unreadable.set(parcel.message, result);
      return typeof result === 'string' ? [] : [result];
    });
    await refuse(unreadable);
    if (good.length === 0) return;
    try {
      const open = openEncoded(job, together(good));
      const advance = { shard, from, to: good.at(-1)?.message.offset as Offset };
      return await delivery.wrote(await ingest(job, log.dataset, async (into) => [await open(into)], { advance }));
    } catch (thrown) {
      const error = job.duckdb.explain(thrown);
      // Another consumer of the shard got there first.
      if (hasCode(error, 'conflict')) continue;
      if (!isBadInput(error)) throw error;
      const reasons = await badValues(job, definition, good).catch((cause) => {
        if (!isBadInput(job.duckdb.explain(cause))) throw cause;
        return new Map<Message, string>();
      });
      if (reasons.size > 0 || good.length === 1) {
        await refuse(reasons.size > 0 ? reasons : new Map(good.map(({ message }) => [message, error.message])));
        continue;
      }
      // No value is to blame, so halving finds the message that is.
      await deliver(delivery, log, good.slice(0, good.length >> 1));
      return deliver(delivery, log, good.slice(good.length >> 1));
    }
  }
  throw unavailable(`others keep writing shard ${shard} to ${log.label}`);
}
