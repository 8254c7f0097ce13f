// A subscription polls for the windows of a continuous query. It needs no engine, so remote clients use it too.

import { setTimeout } from 'node:timers/promises';
import { z } from 'zod';
import { hasCode } from '../common/errors.ts';
import { validated } from '../common/validate.ts';
import type { WindowResult, WindowResults } from '../features/calls.ts';
import type { ResultColumn } from '../formats/results/result.ts';

export interface ResultsOptions {
  database?: string;
  /** A commit of the target. Default: its latest. */
  after?: number;
}

export interface SubscribeOptions extends ResultsOptions {
  /** How often to look for new results. Default 250. */
  pollMs?: number;
  /** Ends the subscription. */
  signal?: AbortSignal;
}

/** Gives each window whenever it is computed, until it or its database is closed. A slow reader gets only the latest. */
export interface Subscription extends AsyncIterable<WindowResult> {
  readonly columns: ResultColumn[];
  /** Every window up to this commit of the target has been given. */
  readonly commit: number;
  close(): void;
}

/** Passing faults in a row that a subscription sits out. */
const ATTEMPTS = 20;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export async function subscribe(
  read: (options: ResultsOptions) => Promise<WindowResults>,
  { database, after, pollMs = 250, signal }: SubscribeOptions,
  databaseClosed: AbortSignal,
): Promise<Subscription> {
  validated(z.number().min(1).max(LONGEST_TIMER_MS), pollMs, 'pollMs');
  const closed = new AbortController();
  const ended = AbortSignal.any([closed.signal, databaseClosed, ...(signal ? [signal] : [])]);
  let latest = await read({ database, after });
  let commit = after ?? latest.commit;
  async function* windows(): AsyncIterable<WindowResult> {
    for (let faults = 0; ; ) {
      for (const window of latest.windows.splice(0)) {
        if (ended.aborted) return;
        yield window;
      }
      commit = latest.commit;
      try {
        await setTimeout(pollMs, undefined, { signal: ended });
        [latest, faults] = [await read({ database, after: commit }), 0];
      } catch (error) {
        if (ended.aborted) return;
        if (!hasCode(error, 'unavailable', 'busy') || ++faults >= ATTEMPTS) throw error;
      }
    }
  }
  const iterator = windows()[Symbol.asyncIterator]();
  return {
    columns: latest.columns,
    get commit() {
      return commit;
    },
    close: () => closed.abort(),
    [Symbol.asyncIterator]: () => iterator,
  };
}
