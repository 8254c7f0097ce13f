// A run of a continuous query reads the times of the new events, computes their windows again, and commits the rows
// and its progress to the target in one entry.

import { LRUCache } from 'lru-cache';
import { conflict, FiloError, hasCode, messageOf } from '../../common/errors.ts';
import { traced } from '../../common/spans.ts';
import { literal, stored } from '../../duckdb/sql-text.ts';
import type { SourceTable } from '../../formats/source/input.ts';
import { typedRows, withInputFaults } from '../../formats/values/typed-rows.ts';
import type { MaintenanceTask, MustStop, TaskFailure, TaskReport } from '../../maintenance/task.ts';
import { asValuesOf } from '../../query/execute/capture.ts';
import { pinning } from '../../query/options.ts';
import { pinnedAt } from '../../query/plan.ts';
import { attached, type ContinuousQuery, type Failure } from '../../schema/attachment.ts';
import { QUERY_MARK, replacesRows, WINDOW_MARK } from '../../schema/definition.ts';
import { SqlText } from '../../sql/text.ts';
import type { Operation } from '../../storage/operation.ts';
import { explainMissing } from '../../table/catalog/missing-objects.ts';
import type { DataFile } from '../../table/files/data-file.ts';
import type { DatasetLog, DefinedState, OpenDataset } from '../../table/log/dataset-log.ts';
import type { WindowRun } from '../../table/log/dataset-state.ts';
import type { Services } from '../feature.ts';
import { streamOf } from './define.ts';
import { streamClockMs } from './expiry.ts';
import { lagMsOf } from './status.ts';
import { openTarget, progressOf, replaceWindows, targetColumns } from './target.ts';
import { touchedBy } from './touched.ts';
import { parseWindowed } from './window-clause.ts';
import { type WindowSql, windowByWindow, windowsTogether } from './window-sql.ts';
import { windowGroups } from './windows.ts';

/** Keeps a query's last error in the stream's log, so that every process can show it. */
async function recordFailure(log: DatasetLog, { id }: ContinuousQuery, failure: Failure | undefined): Promise<void> {
  await log.commit((state) => {
    const query = attached(state, 'query').find((each) => each.id === id);
    return query && query.failure?.message !== failure?.message ? { kind: 'report', id, failure } : undefined;
  });
}

export class ContinuousQueries implements MaintenanceTask {
  readonly stage = 'write';
  /** By the query's id. The columns that it uses cannot change, so it is parsed and rewritten once. */
  private readonly templates = new LRUCache<string, WindowSql>({ max: 256 });

  constructor(private readonly services: Pick<Services, 'env' | 'catalog' | 'tables' | 'queries'>) {}

  isDue(state: DefinedState): boolean {
    return attached(state, 'query').length > 0;
  }

  /** Brings each continuous query of a stream up to the events that it has now. One that fails holds up no other. */
  async run(log: DatasetLog, mustStop: MustStop, report: TaskReport): Promise<void> {
    const { env, tables } = this.services;
    const nowMs = env.runtime.nowMs();
    const stream = { log, head: await log.current() };
    const clockMs = streamClockMs(stream.head.state, nowMs);
    for (const query of attached(stream.head.state, 'query')) {
      try {
        for (let isDone = false; !isDone; ) {
          const target = await traced('continuous', { query: query.name }, () =>
            tables.operation().run((op) => this.step(op, stream, clockMs, query)),
          );
          if (target && !report.targets.includes(target)) report.targets.push(target);
          isDone =
            !target?.cached || progressOf(target.cached.state, query).rows >= stream.head.state.nextRowId || mustStop();
        }
        if (query.failure) await recordFailure(log, query, undefined);
      } catch (error) {
        report.failures.push(await this.failed(stream, query, error));
      }
    }
  }

  /** Takes up to a file's worth of new events. Returns the target, unless there were none. */
  private async step(
    op: Operation,
    stream: OpenDataset,
    clockMs: number,
    query: ContinuousQuery,
  ): Promise<DatasetLog | undefined> {
    const { env, catalog, tables } = this.services;
    const { state } = stream.head;
    const target = await openTarget(catalog, query);
    const before = progressOf(target.head.state, query);
    if (before.rows >= state.nextRowId) return undefined;
    const rows = Math.min(state.nextRowId, before.rows + env.settings.fileRows);
    const fresh = { start: before.rows, end: rows };
    const { windows, lateEvents, untimedEvents } = await touchedBy(tables, op, state, query, fresh);
    const progress = {
      id: query.id,
      rows,
      lateEvents: before.lateEvents + lateEvents,
      untimedEvents: before.untimedEvents + untimedEvents,
      clockMs: rows === state.nextRowId ? clockMs : before.clockMs,
    };
    const add = await this.computeWindows(op, stream, query, target, windows);
    if (!(await replaceWindows(tables, op, target.log, query, { windows, add, progress }))) return target.log;
    const { observer, runtime } = env;
    const labels = { query: query.name };
    observer.record('continuous_lag_seconds', lagMsOf(state, query, before, runtime.nowMs()) / 1000, labels);
    if (lateEvents === 0) return target.log;
    observer.record('late_events', lateEvents, labels);
    observer.log('warn', 'events came after their windows had expired', { ...labels, events: lateEvents });
    return target.log;
  }

  private async computeWindows(
    op: Operation,
    stream: OpenDataset,
    query: ContinuousQuery,
    target: OpenDataset,
    windows: readonly WindowRun[],
  ): Promise<DataFile[]> {
    const { env, tables, queries } = this.services;
    const { definition } = target.head.state;
    const columns = [...targetColumns(target.head.state, query), WINDOW_MARK];
    const sql = await this.sqlOf(stream, query);
    const pinned = pinning(pinnedAt(stream.log, stream.head));
    const results: SourceTable[] = [];
    for (const group of windowGroups(windows, sql.size)) {
      const path = op.tempPath();
      const capture = (step: Operation) => queries.capture(step, sql.of(group), { ...query.defaults, pinned }, path);
      const { table } = await op.step(capture, AbortSignal.timeout(env.settings.queryMs));
      if (table.fields.length !== columns.length)
        throw conflict('a table that it reads with a star has changed its columns; create the query again');
      if (table.rows) results.push(asValuesOf(table, columns));
    }
    if (results.length === 0) return [];
    return withInputFaults(tables.workspace(op), results, columns, async () => {
      const rows = await typedRows(tables.workspace(op), results, columns);
      return tables.writer.storeSorted(op, target.log.name, definition, {
        ...rows,
        sql: `SELECT *, ${literal(query.mark)} AS ${stored(QUERY_MARK.id)} FROM (${rows.sql})`,
        columns: [...columns, QUERY_MARK],
        // Where two windows give one key, the later wins.
        arrival: stored(WINDOW_MARK.id),
        dedupe: replacesRows(definition),
      });
    });
  }

  private async failed({ log, head }: OpenDataset, query: ContinuousQuery, thrown: unknown): Promise<TaskFailure> {
    const { env, catalog, tables } = this.services;
    const cause = tables.duckdb.explain(await explainMissing(catalog, thrown));
    const message = messageOf(cause);
    const sinceMs = query.failure?.sinceMs ?? head.timeMs;
    env.observer.record('continuous_failures', 1, { query: query.name });
    // If the store is what failed, the next run tells.
    await recordFailure(log, query, { message, sinceMs }).catch(() => undefined);
    const code = cause instanceof FiloError && !hasCode(cause, 'not_found') ? cause.code : 'conflict';
    const reason = cause instanceof FiloError && cause.code === code ? cause.reason : undefined;
    const error = new FiloError(code, `the continuous query ${query.name} failed: ${message}`, { cause, reason });
    return { error, isNew: message !== query.failure?.message };
  }

  private async sqlOf({ log, head }: OpenDataset, query: ContinuousQuery): Promise<WindowSql> {
    const known = this.templates.get(query.id);
    if (known) return known;
    const { duckdb } = this.services.tables;
    const windowed = await parseWindowed(duckdb, new SqlText(query.sql));
    const events = streamOf(log, head.state.definition, query.uses);
    const sql =
      (query.together && (await windowsTogether(duckdb, windowed, events))) ||
      (await windowByWindow(duckdb, windowed, events));
    this.templates.set(query.id, sql);
    return sql;
  }
}
