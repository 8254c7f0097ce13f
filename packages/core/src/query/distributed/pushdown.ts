// What workers do for a SELECT that reads one table. Each function gives undefined for a shape it cannot split exactly.

import { present } from '../../common/errors.ts';
import type { Column } from '../../schema/definition.ts';
import type { Condition } from '../../sql/conditions.ts';
import { isKnownNode, isPlainStar } from '../../sql/known.ts';
import type { Parameter } from '../../sql/parameters.ts';
import { constantText, type Expression, type QueryNode } from '../../sql/tree.ts';
import {
  groupingOf,
  groupRow,
  hasStar,
  operandsOf,
  ordersOf,
  outputsOf,
  plainColumns,
  resolve,
} from '../aggregates/grouping.ts';
import type { Portable } from '../aggregates/portable.ts';
import { ignoresRepeats, partialsSql, twoPhaseOf } from '../aggregates/two-phase.ts';

/** A worker's query. Its result stands in for the table. */
export interface Pushdown {
  /** Values that fill columns of the table. */
  readonly columns: ReadonlyMap<Column, string>;
  /** What follows FROM. */
  readonly clauses: string;
  /** Partial aggregates, and how the coordinator's query must change to merge them. */
  readonly partials?: readonly string[];
  readonly merges?: ReadonlyMap<Expression, (nameOf: (partial: number) => string) => string>;
}

export async function whereSql({ where_clause: where }: QueryNode, portable: Portable): Promise<string | undefined> {
  if (!where) return '';
  return portable.accepts(where) ? `WHERE ${await portable.render([where])}` : undefined;
}

/** The tests that a row must pass to matter. One that fails on a row keeps it: the query may never have tried it there. */
export async function conditionSql(condition: Condition, portable: Portable): Promise<string> {
  if (condition.kind === 'ifRejectsNulls') return 'true';
  if (condition.kind !== 'test') {
    const parts = [];
    for (const part of condition.parts) parts.push(await conditionSql(part, portable));
    return `(${parts.join(` ${condition.kind} `) || String(condition.kind === 'and')})`;
  }
  // The test may come from a query further out, which knows the column by another name.
  const renamed: Expression = JSON.parse(JSON.stringify(condition.expression), (_, node) =>
    node?.column_names && portable.isColumn(node) ? { ...node, column_names: condition.column } : node,
  );
  if (!portable.accepts(renamed)) return 'true';
  return `(TRY(${await portable.render([renamed])} IS ${!condition.negated}) IS NOT FALSE)`;
}

/** Each worker's own first rows hold the first rows of all. */
export async function topRows(
  node: QueryNode,
  portable: Portable,
  needed: readonly Column[],
  parameters: readonly Parameter[],
): Promise<Pushdown | undefined> {
  const { modifiers = [], select_list: items = [] } = node;
  const { limit, offset } = modifiers.at(-1) ?? {};
  const count = (given: Expression | undefined): number =>
    given?.class === 'PARAMETER'
      ? Number(parameters[Number(given.identifier) - 1] ?? Number.NaN)
      : Number(given ? (given.value?.type.id === 'INTEGER' ? constantText(given) : undefined) : 0);
  const rows = count(limit) + count(offset);
  const isRowByRow =
    /^(ORDER_MODIFIER,)?LIMIT_MODIFIER$/.test(modifiers.map(({ type }) => type).join()) &&
    !node.group_sets?.length &&
    node.aggregate_handling === 'STANDARD_HANDLING' &&
    !node.having &&
    outputsOf(node).every((output) => isKnownNode(output) && output.class !== 'WINDOW' && !portable.reshapes(output)) &&
    items.every((item) => isPlainStar(item) || !hasStar([item]));
  const orders = ordersOf(node);
  const keys = orders.flatMap(({ expression }) => resolve(node, portable, expression, true) ?? []);
  const isPortable = (key: Expression): boolean => portable.accepts(key) && portable.columnsIn([key]).length > 0;
  if (!isRowByRow || !limit || !Number.isSafeInteger(rows) || keys.length < orders.length || !keys.every(isPortable))
    return undefined;
  const where = await whereSql(node, portable);
  if (where === undefined) return undefined;
  const sorted = (await portable.render(keys)).map((key, index) => {
    const { type, null_order: nulls } = orders[index] ?? {};
    return `${key} ${type === 'DESCENDING' ? 'DESC' : 'ASC'} ${nulls === 'NULLS FIRST' ? nulls : 'NULLS LAST'}`;
  });
  return {
    columns: plainColumns(needed),
    clauses: `${where} ${sorted.length > 0 ? `ORDER BY ${sorted}` : ''} LIMIT ${rows}`,
  };
}

/**
 * Workers send one row of each group, with its partial aggregates. The arguments of a DISTINCT aggregate split their
 * groups further, and it then runs unchanged on those rows.
 */
export async function partialAggregates(node: QueryNode, portable: Portable): Promise<Required<Pushdown> | undefined> {
  const grouping = groupingOf(node, portable);
  if (!grouping?.calls.every((call) => twoPhaseOf(call) ?? ignoresRepeats(call))) return undefined;
  const distinct = grouping.calls.filter((call) => call.distinct).flatMap(operandsOf);
  const keys = [...grouping.keys, ...distinct.filter((key) => portable.columnsIn([key]).length > 0)];
  const textsOf = await partialsSql(grouping.calls, portable);
  const partials = [...new Set([...textsOf.values()].flat())];
  const places = new Map(partials.map((text, index) => [text, index]));
  const merges = new Map<Expression, (nameOf: (partial: number) => string) => string>();
  for (const [call, texts] of textsOf) {
    const halves = twoPhaseOf(call);
    if (halves) merges.set(call, (nameOf) => halves.merge(...texts.map((text) => nameOf(present(places.get(text))))));
  }
  const groupBy = keys.length > 0 ? `GROUP BY ${await portable.render(keys)}` : '';
  const clauses = `${await whereSql(node, portable)} ${groupBy} HAVING count(*) > 0`;
  return { columns: groupRow(keys, portable), partials, merges, clauses };
}
