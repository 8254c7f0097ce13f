// How a SELECT over one table groups its rows. Workers, projections and estimates all replace such a table with
// one row of each group, so that the query's own expressions, rollups, HAVING and aliases need no rewriting.

import type { Column } from '../../schema/definition.ts';
import { isKnownNode, isKnownSelect, isKnownTable, isPlainStar } from '../../sql/known.ts';
import type { Select } from '../../sql/select.ts';
import { constantText, type Expression, expressionsIn, type QueryNode, sqlFold } from '../../sql/tree.ts';
import type { Relation } from '../plan.ts';
import { columnSql, type Portable } from './portable.ts';

export interface Grouping {
  /** The aggregates. */
  readonly calls: readonly Expression[];
  /** What tells the groups apart. */
  readonly keys: readonly Expression[];
}

export const plainColumns = (columns: readonly Column[]): Map<Column, string> =>
  new Map(columns.map((column) => [column, columnSql(column)]));

/** Everything that a SELECT computes after its WHERE. */
export const outputsOf = ({ select_list, having, qualify, modifiers }: QueryNode): Expression[] =>
  expressionsIn([select_list, having, qualify, modifiers]);

export const ordersOf = ({ modifiers = [] }: QueryNode) => modifiers.flatMap(({ orders = [] }) => orders);

export const hasStar = (items: readonly Expression[] = []): boolean =>
  expressionsIn(items).some((node) => node.class === 'STAR');

/** The select item that `2` or an alias stands for, or else the key itself. Undefined if that cannot be told. */
export function resolveKey(
  node: QueryNode,
  portable: Portable,
  key: Expression,
  aliasFirst: boolean,
): Expression | undefined {
  const items = node.select_list ?? [];
  if (key.class === 'CONSTANT')
    return hasStar(items) || key.value?.type.id !== 'INTEGER' ? undefined : items[Number(constantText(key)) - 1];
  const named = ({ column_names: path }: Expression): Expression[] =>
    path?.length === 1 ? items.filter(({ alias }) => alias && sqlFold(alias) === sqlFold(path[0] ?? '')) : [];
  const [item, ...namesakes] = named(key);
  if (item && (aliasFirst || !portable.columnOf(key))) return namesakes.length === 0 ? item : undefined;
  const isAmbiguous = aliasFirst && expressionsIn(key).some((inner) => named(inner).length > 0);
  return isAmbiguous || key.class === 'PARAMETER' ? undefined : key;
}

/** What tells a SELECT's groups apart. An undefined member cannot be told. */
function groupKeys(node: QueryNode, portable: Portable, calls: readonly Expression[]): (Expression | undefined)[] {
  const items = node.select_list ?? [];
  if (node.aggregate_handling === 'FORCE_AGGREGATES') {
    const inCalls = new Set(expressionsIn(calls));
    const isMixed = (item: Expression): boolean =>
      expressionsIn(item).some((part) => part.column_names && !inCalls.has(part));
    return items.filter((item) => !expressionsIn(item).some(portable.reshapes) || isMixed(item));
  }
  if (node.group_sets?.length || calls.length > 0)
    return (node.group_expressions ?? []).map((key) => resolveKey(node, portable, key, false));
  const [first] = node.modifiers ?? [];
  if (first?.type !== 'DISTINCT_MODIFIER' || first.distinct_on_targets?.length || node.qualify || node.having)
    return [undefined];
  const orders = ordersOf(node).filter(({ expression }) => expression.class !== 'STAR');
  return [...items, ...orders.map(({ expression }) => resolveKey(node, portable, expression, true))];
}

export const operandsOf = ({ children = [], filter }: Expression): Expression[] =>
  filter ? [...children, filter] : [...children];

/** The SELECT that reads this relation and nothing else, if no other reads it and it may take a shortcut. */
export function soleReader({ scopes }: Select, { tables: [table, other], isZoned }: Relation): QueryNode | undefined {
  const place = table && !other && !isZoned && isKnownTable(table) ? scopes.places.get(table) : undefined;
  return place?.joins.length === 0 && isKnownSelect(place.select) ? place.select : undefined;
}

/** Whether a part of what a SELECT computes sees its table only through named columns. */
function isKnownOutput(node: QueryNode, output: Expression, portable: Portable): boolean {
  if (output.class === 'STAR') return isOrderByAll(node, output);
  if (output.class === 'SUBQUERY' || output.class === 'POSITIONAL_REFERENCE') return false;
  return isKnownNode(output) || portable.clockType(output) !== undefined || portable.accepts(output);
}

const isOrderByAll = (node: QueryNode, star: Expression): boolean =>
  ordersOf(node).length === 1 &&
  ordersOf(node)[0]?.expression === star &&
  isPlainStar({ ...star, columns: undefined } as Expression);

/** Undefined unless the SELECT groups, and its filter, keys and aggregates' arguments are all functions of one row. */
export function groupingOf(node: QueryNode, portable: Portable): Grouping | undefined {
  const outputs = outputsOf(node);
  const calls = outputs.filter(portable.reshapes);
  const isPlain = (call: Expression): boolean =>
    !call.schema && !call.export_state && !call.order_bys?.orders?.length && operandsOf(call).every(portable.accepts);
  const found = groupKeys(node, portable, calls);
  const all = found.filter((key) => key !== undefined).filter(portable.accepts);
  const isUnderstood = outputs.every((output) => isKnownOutput(node, output, portable));
  if (all.length < found.length || !calls.every(isPlain) || !isUnderstood) return undefined;
  if (node.where_clause && !portable.accepts(node.where_clause)) return undefined;
  const keys = all.filter((key) => portable.columnsIn([key]).length > 0);
  // With only constants, GROUP BY ALL groups nothing.
  return keys.length === 0 && calls.length === 0 ? undefined : { calls, keys };
}

/** For each column under the keys, its value in one row of the group. */
export function groupRow(keys: readonly Expression[], portable: Portable): Map<Column, string> {
  const columns = plainColumns(keys.flatMap((key) => portable.columnOf(key) ?? []));
  const sampled = portable.columnsIn(keys).filter((column) => !columns.has(column));
  // One struct, so that the values come from one row.
  const row = `first({${sampled.map((column, index) => `v${index}: ${columnSql(column)}`)}})`;
  for (const [index, column] of sampled.entries())
    columns.set(column, sampled.length > 1 ? `(${row}).v${index}` : `first(${columnSql(column)})`);
  return columns;
}

/** Undefined if the WHERE is no function of one row. */
export async function whereSql({ where_clause: where }: QueryNode, portable: Portable): Promise<string | undefined> {
  if (!where) return '';
  return portable.accepts(where) ? `WHERE ${await portable.render([where])}` : undefined;
}
