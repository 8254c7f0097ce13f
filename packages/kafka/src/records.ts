import { type fetchV13, IS_CONTROL, IS_TRANSACTIONAL } from '@platformatic/kafka';
import type { Message } from '#core/spi';

const NO_VALUE = new Uint8Array();

/**
 * The messages from an offset on, less those of aborted transactions, and the offset to fetch next. The client's own
 * filter lets aborted ones through where a producer aborts twice, or the fetch ends before the marker.
 */
export function committedMessages(
  { records: batches = [], abortedTransactions }: fetchV13.FetchResponsePartition,
  from: bigint,
): { messages: Message[]; next: bigint } {
  const coming = abortedTransactions.toSorted((a, b) => Number(b.firstOffset - a.firstOffset));
  const aborting = new Set<bigint>();
  const messages: Message[] = [];
  let next = from;
  for (const { firstOffset, lastOffsetDelta, attributes, producerId, records } of batches) {
    next = firstOffset + BigInt(lastOffsetDelta) + 1n;
    for (let begun = coming.at(-1); begun && begun.firstOffset < next; begun = coming.at(-1)) {
      aborting.add(begun.producerId);
      coming.pop();
    }
    if (attributes & IS_CONTROL) {
      // A marker's key holds a version and a type, which is 0 for an abort.
      if (records[0]?.key?.readInt16BE(2) === 0) aborting.delete(producerId);
      continue;
    }
    if (attributes & IS_TRANSACTIONAL && aborting.has(producerId)) continue;
    for (const { offsetDelta, value } of records) {
      const offset = firstOffset + BigInt(offsetDelta);
      if (offset >= from) messages.push({ offset: [String(offset), 0], data: value ?? NO_VALUE });
    }
  }
  return { messages, next };
}
