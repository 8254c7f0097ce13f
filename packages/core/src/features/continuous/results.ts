// What a subscription polls: the windows that the target's log says were computed, with their present rows.

import { addTo } from '../../common/collections.ts';
import { conflict } from '../../common/errors.ts';
import { rowsOf, type Value } from '../../formats/results/result.ts';
import { columnSql } from '../../query/aggregates/portable.ts';
import { pinning } from '../../query/options.ts';
import { pinnedAt, tableSql } from '../../query/plan.ts';
import type { Queries } from '../../query/queries.ts';
import type { ContinuousQuery } from '../../schema/attachment.ts';
import { WINDOW_MARK } from '../../schema/definition.ts';
import type { DatasetName } from '../../schema/names.ts';
import type { Operation } from '../../storage/operation.ts';
import { noSuchAttachment } from '../../table/catalog/attachments.ts';
import type { OpenDataset } from '../../table/log/dataset-log.ts';
import type { WindowRun } from '../../table/log/dataset-state.ts';
import type { WindowResults } from '../calls.ts';
import type { Services } from '../feature.ts';
import { isOfWindows, mayHoldWindows, openTarget, targetColumns } from './target.ts';
import { mergeRuns, windowGroups } from './windows.ts';

async function windowsSince({ log, head }: OpenDataset, query: ContinuousQuery, after: number): Promise<WindowRun[]> {
  if (after > head.commit || after + 1 < head.state.floor)
    throw conflict(`${log.label} has no commit ${after} to go on from; read the table, and subscribe again`);
  const runs: (readonly WindowRun[])[] = [];
  for await (const { commit, changes } of after < head.commit ? log.entriesFrom(after + 1) : []) {
    if (commit > head.commit) break;
    for (const change of changes)
      if (change.kind === 'rewrite' && change.computed?.progress.id === query.id) runs.push(change.computed.windows);
  }
  return mergeRuns(runs.flat());
}

async function rowsByStart(
  queries: Queries,
  op: Operation,
  { log, head }: OpenDataset,
  query: ContinuousQuery,
  windows: readonly WindowRun[],
): Promise<Map<Value, Value[][]>> {
  const found = new Map<Value, Value[][]>();
  const files = head.state.files.filter((file) => mayHoldWindows(file, query, windows));
  if (files.length === 0) return found;
  const pinned = pinning(pinnedAt(log, { ...head, state: { ...head.state, files, memtable: [] } }));
  const list = [WINDOW_MARK, ...targetColumns(head.state, query)].map(columnSql);
  const sql = `SELECT ${list} FROM ${tableSql(log.dataset)} WHERE ${isOfWindows(query, windows, columnSql)}`;
  for await (const batch of (await queries.respond(op, sql, { pinned, locate: true })).batches)
    for (const [start = null, ...row] of rowsOf(batch, list.length)) addTo(found, start, row);
  return found;
}

/** The windows that were computed after a commit of the target, with the rows that they have now. */
export async function windowResults(
  { catalog, queries }: Services,
  op: Operation,
  name: DatasetName,
  after: number | undefined,
): Promise<WindowResults> {
  const query = (await catalog.attachments.find('query', name))?.attachment;
  if (!query) throw noSuchAttachment('query', name);
  const target = await openTarget(catalog, query);
  const { commit, state } = target.head;
  const runs = await windowsSince(target, query, after ?? commit);
  const rows = await rowsByStart(queries, op, target, query, runs);
  const windows = [...windowGroups(runs, Infinity)].flat().map((window) => {
    const startMs = window * query.slideMs;
    const [start, end] = [new Date(startMs).toISOString(), new Date(startMs + query.durationMs).toISOString()];
    return { start, end, rows: rows.get(startMs) ?? [] };
  });
  return { commit, columns: targetColumns(state, query).map(({ name, type }) => ({ name, type })), windows };
}
