// What workers do for a table whose query has no partial aggregates: they filter it, or send only its first rows.

import { type Condition, conditionFor } from '../../sql/conditions.ts';
import { isKnownNode, isPlainStar } from '../../sql/known.ts';
import { unlessUnwritable } from '../../sql/render.ts';
import { constantText, type Expression, type QueryNode } from '../../sql/tree.ts';
import {
  hasStar,
  ordersOf,
  outputsOf,
  plainColumns,
  resolveKey,
  soleReader,
  whereSql,
} from '../aggregates/grouping.ts';
import { carrying, type PartialQuery } from '../aggregates/partial.ts';
import { type Portable, portableOf } from '../aggregates/portable.ts';
import type { Plan, Relation } from '../plan.ts';
import type { Session } from '../session.ts';

/** The tests that a row must pass to matter. One that fails on a row keeps it: the query may never have tried it there. */
async function conditionSql(condition: Condition, portable: Portable): Promise<string> {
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
async function topRows(node: QueryNode, portable: Portable, { parameters }: Session): Promise<string | undefined> {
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
  const keys = orders.flatMap(({ expression }) => resolveKey(node, portable, expression, true) ?? []);
  const isPortable = (key: Expression): boolean => portable.accepts(key) && portable.columnsIn([key]).length > 0;
  if (!isRowByRow || !limit || !Number.isSafeInteger(rows) || keys.length < orders.length || !keys.every(isPortable))
    return undefined;
  const where = await whereSql(node, portable);
  if (where === undefined) return undefined;
  const sorted = (await portable.render(keys)).map((key, index) => {
    const { type, null_order: nulls } = orders[index] ?? {};
    return `${key} ${type === 'DESCENDING' ? 'DESC' : 'ASC'} ${nulls === 'NULLS FIRST' ? nulls : 'NULLS LAST'}`;
  });
  return `${where} ${sorted.length > 0 ? `ORDER BY ${sorted}` : ''} LIMIT ${rows}`;
}

async function narrowing(plan: Plan, relation: Relation): Promise<string> {
  const { session, select, isColumn } = plan;
  const [portable, node] = [await portableOf(plan, relation), soleReader(select, relation)];
  const own = node && ((await topRows(node, portable, session)) ?? (await whereSql(node, portable)));
  if (own) return own;
  const tests = [];
  for (const table of relation.tables)
    tests.push(
      await conditionSql(conditionFor(table, select.scopes, isColumn), await portableOf(plan, relation, table)),
    );
  return `WHERE ${tests.join(' OR ')}`;
}

export async function neededRows(plan: Plan, relation: Relation): Promise<PartialQuery> {
  const clauses = relation.isZoned ? '' : ((await narrowing(plan, relation).catch(unlessUnwritable)) ?? '');
  return { carried: carrying(plainColumns(relation.columns)), partials: [], clauses };
}
