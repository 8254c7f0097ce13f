import type { NameDefaults } from '../schema/names.ts';

/** Puts rows on a deployed stack's Kinesis stream. */
export interface Producer {
  /** Returns once Kinesis holds every row. Unlike a write, it is not atomic and keeps no order. */
  send(dataset: string, rows: readonly object[], options?: NameDefaults): Promise<{ rows: number }>;
  close(): void;
}
