// The SQL that computes some windows of a continuous query. Its last column is the start of each row's window.

import { sum } from '../../common/collections.ts';
import { present } from '../../common/errors.ts';
import type { DuckDB } from '../../duckdb/duckdb.ts';
import { functionKinds } from '../../duckdb/functions.ts';
import { identifier, unionAll } from '../../duckdb/sql-text.ts';
import { columnSql } from '../../query/aggregates/portable.ts';
import type { Column } from '../../schema/definition.ts';
import { isKnownTable } from '../../sql/known.ts';
import { aliasOf } from '../../sql/scopes.ts';
import { addedItem, columnRef, splice } from '../../sql/splice.ts';
import { type Expression, expressionsIn, ownExpressions, sqlFold, type TableRef } from '../../sql/tree.ts';
import type { WindowedSelect } from './window-clause.ts';
import { coveringRuns, instantSql, inWindowsSql, timeMsSql, windowsSql } from './windows.ts';

export interface Stream {
  readonly table: string;
  readonly columns: readonly Column[];
  readonly time: Column;
}

export interface WindowSql {
  /** How many windows one statement should take. */
  readonly size: number;
  of(windows: readonly number[]): string;
}

export const BOUNDS = ['window_start', 'window_end'];

const WINDOW = '\x01window';
const EVENTS = '"\x01events"';
/** Each is a scan that skips row groups by its own times. */
const RANGES = 8;

/** `window_start` and `window_end` are like columns of the stream, except that they need not be grouped by. */
function boundsTexts({ select, tables, durationMs, slideMs }: WindowedSelect): Map<Expression | TableRef, string> {
  const texts = new Map<Expression | TableRef, string>();
  for (const table of tables) {
    const node = select.scopes.places.get(table)?.select ?? {};
    for (const part of expressionsIn(ownExpressions(node))) {
      const [name = '', qualifier = aliasOf(table), more] = (part.column_names ?? []).map(sqlFold).reverse();
      if (BOUNDS.includes(name) && qualifier === aliasOf(table) && !more)
        texts.set(part, instantSql(`${identifier(WINDOW)} * ${slideMs} + ${BOUNDS.indexOf(name) * durationMs}`));
    }
    texts.set(table, EVENTS);
  }
  return texts;
}

/** Any SELECT, run once for each window. */
export async function windowByWindow(duckdb: DuckDB, query: WindowedSelect, stream: Stream): Promise<WindowSql> {
  const { table, columns, time } = stream;
  const template = await splice(duckdb, query.select, { texts: boundsTexts(query), asWritten: true });
  const one = (window: number): string => {
    const events = `SELECT ${columns.map(columnSql)} FROM ${table} WHERE ${inWindowsSql(query, time, columnSql(time), [window, window])}`;
    const sql = template.replaceAll(identifier(WINDOW), `CAST(${window} AS BIGINT)`).replaceAll(EVENTS, () => events);
    return `SELECT *, CAST(${window * query.slideMs} AS BIGINT) FROM (${sql})`;
  };
  return { size: 16, of: (windows) => unionAll(windows.map(one)) };
}

/** How the SELECT would take the window as one more key. Undefined where that would not give each window's own rows. */
async function groupingBy(duckdb: DuckDB, { select, tables }: WindowedSelect): Promise<object | undefined> {
  const { root } = select;
  const [table, other] = tables;
  const key = columnRef(WINDOW);
  const place = table && !other && isKnownTable(table) ? select.scopes.places.get(table) : undefined;
  const keepsEventsApart = place?.joins.every(
    ({ join: { join_type: type = 'INNER', ref_type: how = 'REGULAR' }, side }) =>
      how !== 'POSITIONAL' &&
      (side === 'left' ? /^(INNER|LEFT|SEMI|ANTI)$/.test(type) : type === 'INNER' && how !== 'ASOF'),
  );
  const parts = ownExpressions(root);
  const { group_sets: [set, ...sets] = [], group_expressions: keys = [], modifiers = [] } = root;
  const needsOwnRun =
    parts.some(
      (part) => part.class === 'WINDOW' || part.class === 'STAR' || /^un(nest|list)$/.test(part.function_name ?? ''),
    ) ||
    // The whole row would show the window's column.
    expressionsIn(root).some(({ column_names: path }) => table && sqlFold(path?.at(-1) ?? '') === aliasOf(table)) ||
    modifiers.some(({ type, distinct_on_targets: on }) => on?.length || !/^(ORDER|DISTINCT)_/.test(type));
  if (place?.select !== root || !keepsEventsApart || needsOwnRun || root.sample || sets.length > 0) return undefined;
  if (set?.length) return { group_expressions: [...keys, key], group_sets: [[...set, keys.length]] };

  const { reshaping } = await functionKinds(duckdb);
  const isAggregate = ({ function_name: name = '' }: Expression): boolean => reshaping.has(sqlFold(name));
  if (!set && !root.having && !parts.some(isAggregate)) return {};
  const aliases = (root.select_list ?? []).map(({ alias = '' }) => sqlFold(alias));
  const isKey = (item: Expression): boolean =>
    item.column_names !== undefined && ![...BOUNDS, ...aliases].includes(sqlFold(item.column_names.at(-1) ?? ''));
  if (root.aggregate_handling === 'FORCE_AGGREGATES') return root.select_list?.some(isKey) ? {} : undefined;
  // With no keys, a window gives a row even if none of its events is left.
  return root.where_clause || place.joins.length > 0 ? undefined : { group_expressions: [key], group_sets: [[0]] };
}

/** One pass for many windows, where the SELECT allows it. */
export async function windowsTogether(
  duckdb: DuckDB,
  query: WindowedSelect,
  { table, columns, time }: Stream,
): Promise<WindowSql | undefined> {
  const { root } = query.select;
  const grouping = await groupingBy(duckdb, query);
  if (!grouping) return undefined;
  const start = addedItem('start');
  const texts = boundsTexts(query).set(start, `${identifier(WINDOW)} * ${query.slideMs}`);
  const modifiers = root.modifiers?.filter(({ type }) => type !== 'ORDER_MODIFIER');
  const grouped = { ...root, ...grouping, modifiers, select_list: [...present(root.select_list), start] };
  const template = await splice(duckdb, query.select, { root: grouped, texts, asWritten: true });
  const [first, last] = windowsSql(query, timeMsSql(time, columnSql(time)));
  const events = (windows: readonly number[]): string => {
    const runs = coveringRuns(windows, RANGES);
    const selects = runs.map((run) => {
      const window =
        query.durationMs === query.slideMs
          ? last
          : `unnest(generate_series(greatest(${first}, ${run[0]}), least(${last}, ${run[1]})))`;
      return `SELECT ${columns.map(columnSql)}, ${window} AS ${identifier(WINDOW)} FROM ${table} WHERE ${inWindowsSql(query, time, columnSql(time), run)}`;
    });
    const isExact = sum(runs, ([from, to]) => to + 1 - from) === windows.length;
    return isExact ? unionAll(selects) : `FROM (${unionAll(selects)}) WHERE ${identifier(WINDOW)} IN (${windows})`;
  };
  return { size: 4096, of: (windows) => template.replace(EVENTS, () => events(windows)) };
}
