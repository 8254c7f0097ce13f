// Aggregates over a sample table count each row as often as it stands for rows of the base table.

import { invalid } from '../../common/errors.ts';
import type { DuckDB } from '../../duckdb/duckdb.ts';
import { functionKinds } from '../../duckdb/functions.ts';
import { identifier } from '../../duckdb/sql-text.ts';
import { argumentsOf } from '../../sql/known.ts';
import { renderExpressions } from '../../sql/render.ts';
import { aliasOf } from '../../sql/scopes.ts';
import type { Select } from '../../sql/select.ts';
import { splice } from '../../sql/splice.ts';
import {
  childrenOf,
  type Expression,
  expressionsIn,
  ownExpressions,
  type QueryNode,
  sqlFold,
  type TableRef,
} from '../../sql/tree.ts';
import { STRATUM_KEPT, STRATUM_ROWS } from './columns.ts';

/** An aggregate that can be estimated. `count(*)` has no value. */
export interface Estimable {
  readonly kind: 'count' | 'sum' | 'avg';
  readonly value?: string;
  readonly filter?: string;
}

type Render = (expressions: readonly Expression[]) => Promise<string[]>;

export async function estimable(call: Expression, render: Render): Promise<Estimable | undefined> {
  const { function_name: name = '', filter: own } = call;
  const children = argumentsOf(call);
  if (call.distinct || children.length > 1 || !/^(count|count_star|sum|avg|mean)$/.test(name)) return undefined;
  const texts = (await render([...children, ...(own ? [own] : [])])).map((text) => `(${text})`);
  const value = children.length > 0 ? texts[0] : undefined;
  const kind = name.startsWith('count') ? 'count' : name === 'sum' ? 'sum' : 'avg';
  return { kind, value, filter: own && texts.at(-1) };
}

/** The aggregates that describe the sample itself: those under an alias that starts with `sample_`. */
export const aboutTheSample = ({ select_list: items = [] }: QueryNode): Set<Expression> =>
  new Set(ownExpressions(items.filter(({ alias = '' }) => /^sample_/i.test(alias))));

/** The sample's own sum, which is exact, and the estimate of the rest in its type. */
export const totalSql = (seen: string, unseen: string): string =>
  `(${seen} + cast_to_type(coalesce(${unseen}, 0), ${seen}))`;

function weightedSql({ kind, value, filter }: Estimable, weight: string): string {
  const total = (term: string): string => `sum(${term})${filter ? ` FILTER (${filter})` : ''}`;
  const count = total(value ? `CASE WHEN ${value} IS NOT NULL THEN ${weight} END` : weight);
  if (kind === 'count') return `CAST(coalesce(${count}, 0) AS BIGINT)`;
  if (kind === 'avg') return `${total(`CAST(${value} AS DOUBLE) * ${weight}`)} / ${count}`;
  return totalSql(total(`${value}`), total(`CAST(${value} AS DOUBLE) * nullif(${weight} - 1, 0)`));
}

/** The SELECTs that a UNION or the like is made of. */
const branchesOf = (node: object): object[] =>
  'from_table' in node
    ? [node]
    : childrenOf(node)
        .filter((child) => Array.isArray(child) || 'cte_map' in child)
        .flatMap(branchesOf);

const isUnweighted = ({ function_name: name = '' }: Expression): boolean => /^(min|max|any_value|first)$/.test(name);

/** The weights are hidden columns beside the sample's own, which these would show. */
const showsAllColumns = (part: Expression): boolean => /^(STAR|POSITIONAL_REFERENCE)$/.test(part.class);

const namesRow = (node: QueryNode, table: TableRef, columns: readonly string[]): boolean =>
  !columns.includes(aliasOf(table)) &&
  expressionsIn({ ...node, cte_map: undefined, modifiers: undefined }).some(
    ({ column_names: path }) => sqlFold(path?.at(-1) ?? '') === aliasOf(table),
  );

/** The query with its aggregates weighted, or undefined if it has none to weigh. */
export async function weighAggregates(
  duckdb: DuckDB,
  select: Select,
  samples: readonly TableRef[],
  columns: readonly string[],
): Promise<string | undefined> {
  const { reshaping } = await functionKinds(duckdb);
  const isAggregate = (part: Expression): boolean =>
    part.class === 'FUNCTION' &&
    reshaping.has(sqlFold(part.function_name ?? '')) &&
    !/^un(nest|list)$/.test(part.function_name ?? '');
  const toWeigh = (node: QueryNode): Expression[] => {
    const exempt = aboutTheSample(node);
    return ownExpressions({ ...node, cte_map: undefined }).filter(
      (part) => isAggregate(part) && !isUnweighted(part) && !exempt.has(part),
    );
  };
  const { places, readers } = select.scopes;
  const groups = (node: QueryNode): boolean =>
    Boolean(node.group_sets?.length) ||
    ownExpressions(node.select_list ?? []).some(isAggregate) ||
    node.modifiers?.[0]?.type === 'DISTINCT_MODIFIER';
  const readersOf = (node: QueryNode): TableRef[] =>
    [...readers].flatMap(([query, tables]) => (branchesOf(query).includes(node) ? tables : []));
  const isAggregatedFurtherOut = (node: QueryNode): boolean =>
    !groups(node) &&
    readersOf(node).some((reader) => {
      const outer = places.get(reader)?.select;
      return outer && (toWeigh(outer).length > 0 || isAggregatedFurtherOut(outer));
    });

  const texts = new Map<Expression, string>();
  for (const table of samples) {
    const { select: node, joins = [] } = places.get(table) ?? {};
    const name = table.table_name;
    if (!node) throw invalid(`the sample table ${name} cannot be pivoted or described in a query`);
    const onlyFilters = joins.some(({ join, side }) => side === 'right' && /^(SEMI|ANTI)$/.test(join.join_type ?? ''));
    if (onlyFilters) continue;
    if (isAggregatedFurtherOut(node))
      throw invalid(
        `aggregate the sample table ${name} in the SELECT that names it; a subquery's rows have no weights`,
      );
    const [rows, kept] = [STRATUM_ROWS, STRATUM_KEPT].map(
      (column) => `${identifier(aliasOf(table))}.${identifier(column.name)}`,
    );
    for (const call of toWeigh(node)) {
      if (texts.has(call)) throw invalid('an aggregate can be weighted by one sample table only');
      const parts = ownExpressions([node.select_list, node.where_clause, node.having]);
      if (parts.some(showsAllColumns) || namesRow(node, table, columns))
        throw invalid(
          `list the columns of the sample table ${name} that are aggregated, without a star, a position or the whole row`,
        );
      const found = await estimable(call, (expressions) => renderExpressions(duckdb, expressions));
      if (!found) {
        throw invalid(
          `${call.function_name}${call.distinct ? '(DISTINCT …)' : ''} cannot be estimated from the sample table ${name}, as count, sum and avg can; for its value in the sample, give it an alias that starts with sample_`,
        );
      }
      texts.set(call, weightedSql(found, `coalesce(${rows} / ${kept}, 1)`));
    }
  }
  return texts.size > 0 ? splice(duckdb, select, { texts, asWritten: true }) : undefined;
}
