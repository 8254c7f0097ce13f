// How far behind a continuous query is, for SHOW and for its metrics.

import { hasCode, messageOf } from '../../common/errors.ts';
import type { ContinuousQuery } from '../../schema/attachment.ts';
import { bornMs } from '../../storage/objects.ts';
import type { OpenAttachment } from '../../table/catalog/attachments.ts';
import type { Batch, DatasetState, QueryProgress } from '../../table/log/dataset-state.ts';
import type { Services } from '../feature.ts';
import { openTarget, progressOf } from './target.ts';
import { filesWithRows } from './touched.ts';

export interface QueryStatus {
  readonly lagMs: number | null;
  readonly lagEvents: number | null;
  readonly lateEvents: number | null;
  readonly untimedEvents: number | null;
  readonly lastError?: string;
}

/** How long the oldest event that the query has yet to take has waited. Once flushed, it counts from the flush. */
export function lagMsOf(state: DatasetState, query: ContinuousQuery, { rows }: QueryProgress, nowMs: number): number {
  const [oldest] = filesWithRows(state, rows, state.nextRowId);
  const storedMs = oldest ? ((oldest as Partial<Batch>).committedMs ?? bornMs(oldest.id)) : Infinity;
  return nowMs - Math.min(storedMs, query.failure?.sinceMs ?? Infinity, nowMs);
}

export async function statusOf(
  { env, catalog }: Services,
  { head: { state }, attachment: query }: OpenAttachment<'query'>,
): Promise<QueryStatus> {
  try {
    const progress = progressOf((await openTarget(catalog, query)).head.state, query);
    const { rows, lateEvents, untimedEvents } = progress;
    const lagEvents = Math.max(0, state.nextRowId - rows);
    const lagMs = lagEvents > 0 ? lagMsOf(state, query, progress, env.runtime.nowMs()) : 0;
    return { lagMs, lagEvents, lateEvents, untimedEvents, lastError: query.failure?.message };
  } catch (error) {
    if (!hasCode(error, 'not_found', 'corrupt', 'invalid')) throw error;
    return { lagMs: null, lagEvents: null, lateEvents: null, untimedEvents: null, lastError: messageOf(error) };
  }
}
