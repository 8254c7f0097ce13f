// A stream's rows are numbered as they come, so what is new to a query is a range of row ids.

import type { RowRange } from '../../common/ranges.ts';
import { stored } from '../../duckdb/sql-text.ts';
import type { ContinuousQuery } from '../../schema/attachment.ts';
import { ROW_ID } from '../../schema/definition.ts';
import type { Operation } from '../../storage/operation.ts';
import { columnBounds, type DataFile } from '../../table/files/data-file.ts';
import { liveScan } from '../../table/files/scan.ts';
import type { DefinedState } from '../../table/log/dataset-log.ts';
import type { Contents, WindowRun } from '../../table/log/dataset-state.ts';
import type { Tables } from '../../table/tables.ts';
import { timeColumnOf } from './define.ts';
import { mergeRuns, timeMsSql, windowsSql } from './windows.ts';

/** The files and batches that may hold the row ids from `from` up to `to`, oldest first. */
export function filesWithRows({ files, memtable }: Contents, from: number, to: number): DataFile[] {
  const firstOf = (file: DataFile): number => file.firstRowId ?? Number(columnBounds(file, ROW_ID.id)?.[0]);
  const lastOf = (file: DataFile): number =>
    file.firstRowId === undefined ? Number(columnBounds(file, ROW_ID.id)?.[1]) : file.firstRowId + file.rows - 1;
  return [...files, ...memtable]
    .filter((file) => firstOf(file) < to && lastOf(file) >= from)
    .sort((a, b) => firstOf(a) - firstOf(b));
}

/** The windows that these row ids fall in. A window that may have lost an event to retention is left as it is. */
export async function touchedBy(
  tables: Tables,
  op: Operation,
  state: DefinedState,
  query: ContinuousQuery,
  { start: from, end: to }: RowRange,
): Promise<{ windows: WindowRun[]; lateEvents: number; untimedEvents: number }> {
  const time = timeColumnOf(state.definition);
  const scans = filesWithRows(state, from, to).map(liveScan);
  const [first, last] = windowsSql(query, 'ms');
  const id = stored(ROW_ID.id);
  const rows =
    await tables.duckdb.rows(`SELECT ${first}, ${last}, count(*) FILTER (${id} >= ${query.firstRow}), count(*)
    FROM (SELECT ${timeMsSql(time, stored(time.id))} AS ms, ${id} FROM (${await tables.reader.scanSql(op, scans, [time, ROW_ID])}))
    WHERE ${id} >= ${from} AND ${id} < ${to} GROUP BY 1, 2`);
  const firstOpen = Math.floor((state.expiredMs ?? -Infinity) / query.slideMs) + 1;
  const runs: WindowRun[] = [];
  let [lateEvents, untimedEvents] = [0, 0];
  for (const [start, end, sinceCreation, events] of rows) {
    if (start === null) untimedEvents += Number(events);
    else if (Number(start) < firstOpen) lateEvents += Number(sinceCreation);
    if (start !== null && Number(end) >= firstOpen) runs.push([Math.max(Number(start), firstOpen), Number(end)]);
  }
  return { windows: mergeRuns(runs), lateEvents, untimedEvents };
}
