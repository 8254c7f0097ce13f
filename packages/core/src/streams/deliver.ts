// Writes one dataset's messages as one batch. Where the batch is refused, it finds the messages at fault, and tries again
// without them.

import { hasCode, unavailable } from '../common/errors.ts';
import { limits } from '../common/limits.ts';
import type { Workspace } from '../duckdb/workspace.ts';
import { compareOffsets, type Offset } from '../schema/offset.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import type { Ingested, Writer } from '../write/writer.ts';
import { badValues, isBadInput, type RoutedMessage, readBatch, tableOf } from './batch.ts';
import { normalizeLocalForms } from './local-forms.ts';
import type { Message, Refusal } from './message.ts';

export interface Delivery {
  readonly space: Workspace;
  readonly writer: Writer;
  readonly shard: string;
  refuse(refusals: readonly Refusal[]): Promise<void>;
  wrote(result: Ingested): Promise<void>;
}

/** Writes the messages that the dataset has not had, with their last offset, in one commit. */
export async function deliver(delivery: Delivery, log: DatasetLog, given: readonly RoutedMessage[]): Promise<void> {
  const { space, writer, shard } = delivery;
  let pending = given;
  const refuse = async (reasons: ReadonlyMap<Message, string>): Promise<void> => {
    await delivery.refuse([...reasons].map(([message, reason]) => ({ message, reason, dataset: log.label })));
    pending = pending.filter(({ message }) => !reasons.has(message));
  };

  for (let attempt = 0; attempt < limits.rewriteAttempts; attempt++) {
    const { definition, offsets } = ((attempt === 0 && log.cachedCurrent) || (await log.current())).state;
    const from = offsets?.[shard];
    const fresh = pending.filter(({ message }) => !from || compareOffsets(message.offset, from) > 0);
    const { batch, unreadable } = readBatch(space, definition, fresh);
    const good = batch.messages;
    await refuse(unreadable);
    if (good.length === 0) return;
    try {
      const advance = { shard, from, to: good.at(-1)?.message.offset as Offset };
      const written = await writer.ingest(space.op, log.dataset, async () => [tableOf(batch)], { advance });
      return await delivery.wrote(written);
    } catch (thrown) {
      const error = space.duckdb.explain(thrown);
      // Another consumer of the shard got there first.
      if (hasCode(error, 'conflict')) continue;
      if (!isBadInput(error)) throw error;
      const reasons = await badValues(space, definition, batch).catch((cause) => {
        if (!isBadInput(space.duckdb.explain(cause))) throw cause;
        return new Map<Message, string>();
      });
      if (reasons.size > 0 || good.length === 1) {
        if (reasons.size === 0) for (const { message } of good) reasons.set(message, error.message);
        const plain = await normalizeLocalForms(space, definition, good, reasons);
        pending = pending.map((routed) => plain.get(routed.message) ?? routed);
        await refuse(reasons);
        continue;
      }
      // No value is to blame, so halving finds the message that is.
      await deliver(delivery, log, good.slice(0, good.length >> 1));
      return deliver(delivery, log, good.slice(good.length >> 1));
    }
  }
  throw unavailable(`others keep writing shard ${shard} to ${log.label}`);
}
