// How a SELECT over one table groups its rows. Workers, projections and estimates all stand in for such a table with
// one row of each group, so that the query's own expressions, rollups, HAVING and aliases need no rewriting.
import { present } from '../errors.ts';
import type { Column } from '../model/definition.ts';
import type { Plan, PrunedRelation } from '../plan/plan.ts';
import { emptyTable } from '../plan/relations-sql.ts';
import { aliasOf } from '../sql/scopes.ts';
import type { Select } from '../sql/select.ts';
import { constantText, type Expression, expressionsIn, type QueryNode, renderQuery, sqlFold } from '../sql/tree.ts';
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

/** The select item that `2` or an alias stands for, or else the expression itself. */
export function resolve(
  node: QueryNode,
  portable: Portable,
  expression: Expression,
  aliasFirst: boolean,
): Expression | undefined {
  const items = node.select_list ?? [];
  if (expression.class === 'CONSTANT') return hasStar(items) ? undefined : items[Number(constantText(expression)) - 1];
  const named = ({ column_names: path }: Expression): Expression[] =>
    path?.length === 1 ? items.filter(({ alias }) => alias && sqlFold(alias) === sqlFold(path[0] ?? '')) : [];
  const [item, ...rivals] = named(expression);
  if (item && (aliasFirst || !portable.columnOf(expression))) return rivals.length === 0 ? item : undefined;
  const isAmbiguous = aliasFirst && expressionsIn(expression).some((inner) => named(inner).length > 0);
  return isAmbiguous || expression.class === 'PARAMETER' ? undefined : expression;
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
    return (node.group_expressions ?? []).map((key) => resolve(node, portable, key, false));
  const [first] = node.modifiers ?? [];
  if (first?.type !== 'DISTINCT_MODIFIER' || first.distinct_on_targets?.length || node.qualify || node.having)
    return [undefined];
  const orders = ordersOf(node).filter(({ expression }) => expression.class !== 'STAR');
  return [...items, ...orders.map(({ expression }) => resolve(node, portable, expression, true))];
}

export const operandsOf = ({ children = [], filter }: Expression): Expression[] =>
  filter ? [...children, filter] : [...children];

/** The SELECT that reads this relation and nothing else, if no other reads it. */
export function soleReader({ scopes }: Select, { tables: [table, other] }: PrunedRelation): QueryNode | undefined {
  const place =
    table && !other && !table.column_name_alias?.length && !table.sample ? scopes.places.get(table) : undefined;
  return place?.joins.length === 0 && !place.select.sample ? place.select : undefined;
}

/** Undefined unless the SELECT groups, and its filter, keys and aggregates' arguments are all functions of one row. */
export function groupingOf(node: QueryNode, portable: Portable): Grouping | undefined {
  const outputs = outputsOf(node);
  const calls = outputs.filter(portable.reshapes);
  const isPlain = (call: Expression): boolean =>
    !call.schema && !call.export_state && !call.order_bys?.orders?.length && operandsOf(call).every(portable.accepts);
  const found = groupKeys(node, portable, calls);
  const all = found.filter((key) => key !== undefined).filter(portable.accepts);
  const hasQueries = outputs.some((output) => output.class === 'SUBQUERY' || output.class === 'POSITIONAL_REFERENCE');
  if (all.length < found.length || !calls.every(isPlain) || hasQueries || hasStar(node.select_list)) return undefined;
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

/** The names that DuckDB gives a SELECT's unnamed columns, which rewriting its aggregates must not change. */
export async function columnNames(
  { session }: Plan,
  node: QueryNode,
  relation: PrunedRelation,
): Promise<Map<Expression, string>> {
  const from_table = { type: 'BASE_TABLE', table_name: '#empty', alias: aliasOf(present(node.from_table)) };
  const alone = await renderQuery(session.job.duckdb, { ...node, cte_map: {}, where_clause: undefined, from_table });
  const names = (await session.run(`WITH "#empty" AS (${emptyTable(relation)}) ${alone}`)).columnNames();
  const items = [...(node.select_list ?? []).entries()].filter(([, item]) => !item.alias && !item.column_names);
  return new Map(items.map(([index, item]) => [item, present(names[index])]));
}
