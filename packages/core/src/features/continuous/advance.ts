import { conflict, FiloError, hasCode, messageOf } from '../../common/errors.ts';
import { traced } from '../../common/spans.ts';
import { type Context, type Job, withJob } from '../../context.ts';
import { literal, stored } from '../../duckdb/sql-text.ts';
import type { SourceTable } from '../../formats/source/input.ts';
import { typedRows, withInputFaults } from '../../formats/values/typed-rows.ts';
import { pinKey, pinnedAt } from '../../query/bind/pins.ts';
import { asValuesOf, capture } from '../../query/execute/capture.ts';
import { attached, type ContinuousQuery, type Failure } from '../../schema/attachment.ts';
import { QUERY_MARK, replacesRows, WINDOW_MARK } from '../../schema/definition.ts';
import type { OpenDataset } from '../../table/catalog/catalog.ts';
import { explainMissing } from '../../table/catalog/missing-objects.ts';
import type { DataFile } from '../../table/files/data-file.ts';
import { storeSorted } from '../../table/files/write-sorted.ts';
import type { DatasetLog } from '../../table/log/dataset-log.ts';
import type { WindowRun } from '../../table/log/dataset-state.ts';
import { streamOf } from './define.ts';
import { streamClockMs } from './expiry.ts';
import { lagMsOf } from './status.ts';
import { openTarget, progressOf, replaceWindows, targetColumns } from './target.ts';
import { touchedBy } from './touched.ts';
import { parseWindowed } from './window-clause.ts';
import { windowByWindow, windowsTogether } from './window-sql.ts';
import { windowGroups } from './windows.ts';

export interface Advanced {
  /** Those that were written to. */
  readonly targets: Set<DatasetLog>;
  /** `isNew` unless the log already told of the same one. */
  readonly failures: { readonly error: FiloError; readonly isNew: boolean }[];
}

async function computeWindows(
  job: Job,
  stream: OpenDataset,
  query: ContinuousQuery,
  target: OpenDataset,
  windows: readonly WindowRun[],
): Promise<DataFile[]> {
  const { definition } = target.head.state;
  const columns = [...targetColumns(target.head.state, query), WINDOW_MARK];
  const windowed = await parseWindowed(job.duckdb, query.sql);
  const events = streamOf(stream.log, stream.head.state.definition, query.uses);
  const sql =
    (query.together && (await windowsTogether(job.duckdb, windowed, events))) ||
    (await windowByWindow(job.duckdb, windowed, events));
  const pinned = new Map([[pinKey(stream.log.dataset), pinnedAt(stream.log, stream.head)]]);
  const tables: SourceTable[] = [];
  for (const group of windowGroups(windows, sql.size)) {
    const path = job.op.tempPath();
    const signal = AbortSignal.timeout(job.settings.queryMs);
    const { table } = await withJob(job, (own) =>
      capture(own, sql.of(group), { ...query.defaults, pinned, signal }, path),
    );
    if (table.fields.length !== columns.length)
      throw conflict('a table that it reads with a star has changed its columns; create the query again');
    if (table.rows) tables.push(asValuesOf(table, columns));
  }
  if (tables.length === 0) return [];
  return withInputFaults(job, tables, columns, async () => {
    const rows = await typedRows(job, tables, columns);
    return storeSorted(job, target.log.name, definition, {
      ...rows,
      sql: `SELECT *, ${literal(query.mark)} AS ${stored(QUERY_MARK.id)} FROM (${rows.sql})`,
      columns: [...columns, QUERY_MARK],
      // Where two windows give one key, the later wins.
      arrival: stored(WINDOW_MARK.id),
      dedupe: replacesRows(definition),
    });
  });
}

/** Takes up to a file's worth of new events. Returns the target, unless there were none. */
async function step(
  job: Job,
  stream: OpenDataset,
  clockMs: number,
  query: ContinuousQuery,
): Promise<DatasetLog | undefined> {
  const { state } = stream.head;
  const target = await openTarget(job, query);
  const before = progressOf(target.head.state, query);
  if (before.rows >= state.nextRowId) return undefined;
  const rows = Math.min(state.nextRowId, before.rows + job.settings.fileRows);
  const { windows, lateEvents, untimedEvents } = await touchedBy(job, state, query, before.rows, rows);
  const progress = {
    id: query.id,
    rows,
    lateEvents: before.lateEvents + lateEvents,
    untimedEvents: before.untimedEvents + untimedEvents,
    clockMs: rows === state.nextRowId ? clockMs : before.clockMs,
  };
  const add = await computeWindows(job, stream, query, target, windows);
  if (!(await replaceWindows(job, target.log, query, { windows, add, progress }))) return target.log;
  const { observer, runtime } = job;
  const labels = { query: query.name };
  observer.record('continuous_lag_seconds', lagMsOf(state, query, before, runtime.nowMs()) / 1000, labels);
  if (lateEvents === 0) return target.log;
  observer.record('late_events', lateEvents, labels);
  observer.log('warn', 'events came after their windows had expired', { ...labels, events: lateEvents });
  return target.log;
}

/** Keeps a query's last error in the stream's log, so that every process can show it. */
async function report(log: DatasetLog, { id }: ContinuousQuery, failure: Failure | undefined): Promise<void> {
  await log.commit((state) => {
    const query = attached(state, 'query').find((each) => each.id === id);
    return query && query.failure?.message !== failure?.message ? { kind: 'report', id, failure } : undefined;
  });
}

async function failed(
  context: Context,
  { log, head }: OpenDataset,
  query: ContinuousQuery,
  thrown: unknown,
): Promise<Advanced['failures'][number]> {
  const cause = context.duckdb.explain(await explainMissing(context, thrown));
  const message = messageOf(cause);
  const sinceMs = query.failure?.sinceMs ?? head.timeMs;
  context.observer.record('continuous_failures', 1, { query: query.name });
  // If the store is what failed, the next run tells.
  await report(log, query, { message, sinceMs }).catch(() => undefined);
  const code = cause instanceof FiloError && !hasCode(cause, 'not_found') ? cause.code : 'conflict';
  const error = new FiloError(code, `the continuous query ${query.name} failed: ${message}`, { cause });
  return { error, isNew: message !== query.failure?.message };
}

/** Brings each continuous query of a stream up to the events that it has now. One that fails holds up no other. */
export async function advanceQueries(
  context: Context,
  log: DatasetLog,
  mustStop = (): boolean => false,
): Promise<Advanced> {
  const nowMs = context.runtime.nowMs();
  const stream = { log, head: await log.current() };
  const clockMs = streamClockMs(stream.head.state, nowMs);
  const advanced: Advanced = { targets: new Set(), failures: [] };
  for (const query of attached(stream.head.state, 'query')) {
    try {
      for (let isDone = false; !isDone; ) {
        const target = await traced('continuous', { query: query.name }, () =>
          withJob(context, (job) => step(job, stream, clockMs, query)),
        );
        if (target) advanced.targets.add(target);
        isDone =
          !target?.cached || progressOf(target.cached.state, query).rows >= stream.head.state.nextRowId || mustStop();
      }
      if (query.failure) await report(log, query, undefined);
    } catch (error) {
      advanced.failures.push(await failed(context, stream, query, error));
    }
  }
  return advanced;
}
