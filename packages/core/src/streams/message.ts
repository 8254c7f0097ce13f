import type { Offset } from '../schema/offset.ts';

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
  /** Where it first came from, if it is a rejected record being replayed. */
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
