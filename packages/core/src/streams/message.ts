/** A place in a shard: a sequence number or offset of any length, and an index inside an aggregated record. */
export type Offset = readonly [sequence: string, index: number];

export function compareOffsets([a, i]: Offset, [b, j]: Offset): number {
  return a === b ? i - j : Number(BigInt(a) - BigInt(b)) || i - j;
}

/** One message of a stream. */
export interface Message {
  readonly offset: Offset;
  readonly data: Uint8Array;
  /** The declared source that it came from. Without one, it is an envelope that names its dataset. */
  readonly source?: string;
  /** Of the datasets bound to the source, the only one that it is for. */
  readonly dataset?: string;
  /** That dataset's log, where another of the same name would read the source for itself. */
  readonly log?: string;
  /** Where it first came from, if it is a dead letter being replayed. */
  readonly origin?: Origin;
}

export interface Origin {
  readonly shard: string;
  readonly offset: Offset;
  readonly timeMs: number;
}

/** A message that cannot be stored, and why. */
export interface Refusal {
  readonly message: Message;
  /** Missing if no dataset took it. */
  readonly dataset?: string;
  readonly reason: string;
}
