// Finds, for one table of a query, a condition that each of its rows must meet to affect the answer.
import { isKnownJoin, isKnownNode, isKnownSelect, isKnownTable, isPlainStar, isRowNode, isSteady } from './known.ts';
import { aliasOf, type Place, type Scopes } from './scopes.ts';
import { type Expression, expressionsIn, ownExpressions, type QueryNode, sqlFold, type TableRef } from './tree.ts';

/** An expression over one column that must be true, or, if `negated`, false. */
export interface Test {
  readonly kind: 'test';
  readonly expression: Expression;
  readonly negated: boolean;
  readonly column: readonly string[];
}

export type Condition =
  | Test
  | { readonly kind: 'and' | 'or'; readonly parts: readonly Condition[] }
  /** Behind an outer join, a dropped row comes back as NULLs, so the part counts only if it rejects those. */
  | { readonly kind: 'ifRejectsNulls'; readonly parts: readonly [Condition] };

const ALWAYS: Condition = { kind: 'and', parts: [] };

/** A condition doubles with each CTE that is read twice, so it is followed only so far. */
const MOST_LEVELS = 4;
const MOST_READERS = 4;

export type IsColumn = (expression: Expression) => boolean;

function testOf(expression: Expression, negated: boolean, isColumn: IsColumn): Condition {
  const nodes = expressionsIn(expression);
  const paths = nodes.filter(isColumn).map((node) => (node.column_names ?? []).map(sqlFold));
  const [column] = paths;
  if (!column || !nodes.every((node) => isRowNode(node, isSteady))) return ALWAYS;
  const hasOneColumn = paths.every((path) => path.join('\0') === column.join('\0'));
  return hasOneColumn ? { kind: 'test', expression, negated, column } : ALWAYS;
}

function conditionOf(expression: Expression | undefined, isColumn: IsColumn, negated = false): Condition {
  if (!expression || !isRowNode(expression, isSteady)) return ALWAYS;
  if (expression.type === 'OPERATOR_NOT') return conditionOf(expression.children?.[0], isColumn, !negated);
  if (expression.class !== 'CONJUNCTION') return testOf(expression, negated, isColumn);
  const kind = (expression.type === 'CONJUNCTION_AND') !== negated ? 'and' : 'or';
  return { kind, parts: (expression.children ?? []).map((child) => conditionOf(child, isColumn, negated)) };
}

type Rename = (column: readonly string[]) => readonly string[] | undefined;

function renamed(condition: Condition, rename: Rename): Condition {
  if (condition.kind === 'test') {
    const column = rename(condition.column);
    return column ? { ...condition, column } : ALWAYS;
  }
  if (condition.kind === 'ifRejectsNulls') return { ...condition, parts: [renamed(condition.parts[0], rename)] };
  return { ...condition, parts: condition.parts.map((part) => renamed(part, rename)) };
}

/** Whether dropping a SELECT's input rows drops just the output rows that are made from them. */
function isTransparent(select: QueryNode): boolean {
  const isRowByRow = (node: Expression): boolean =>
    node.class !== 'WINDOW' && (isKnownNode(node) || isRowNode(node, isSteady));
  return (
    isKnownSelect(select) &&
    (select.modifiers ?? []).every(({ type }) => type === 'ORDER_MODIFIER') &&
    (select.group_sets?.length ?? 0) <= 1 &&
    !select.qualify &&
    ownExpressions(select.select_list ?? []).every(isRowByRow)
  );
}

/** The name of an item's one column. DuckDB makes up others, and gives some items several. */
function outputName(item: Expression): string | undefined {
  const spreads = (node: Expression): boolean =>
    node.class === 'STAR' || /^un(nest|list)$/.test(node.function_name ?? '');
  if (ownExpressions(item).some(spreads)) return undefined;
  // No column's name ends as those of calls and operators do.
  const isCall = /^(FUNCTION|CAST|COMPARISON|CONJUNCTION)$/.test(item.class);
  return item.alias || item.column_names?.at(-1) || (isCall ? ')' : undefined);
}

/** From a SELECT's output name to the input column that it shows unchanged. */
function throughSelectList({ select_list: items = [], from_table: from }: QueryNode): Rename {
  const star = from?.type === 'JOIN' ? undefined : items.find((item) => isPlainStar(item) && !item.relation_name);
  const names = items.map((item) => (item === star ? '*' : outputName(item)));
  if (names.includes(undefined)) return () => undefined;
  const folded = names.map((name) => sqlFold(name ?? ''));
  return ([name = '']) => {
    // DuckDB calls the second of two equal names `a_1`, and then renames an `a_1` that follows.
    const mayBeRenamed = /_\d+$/.test(name) && (star ? items.length > 1 : new Set(folded).size < folded.length);
    if (mayBeRenamed || name.endsWith(')')) return undefined;
    const named = items.filter((_, index) => folded[index] === name);
    if (star) return named.length === 0 ? [name] : undefined;
    return named.length === 1 ? named[0]?.column_names?.map(sqlFold) : undefined;
  };
}

function fromReaders(select: QueryNode, scopes: Scopes, isColumn: IsColumn, level: number): Condition {
  const readers = scopes.readers.get(select) ?? [];
  if (level >= MOST_LEVELS || readers.length === 0 || readers.length > MOST_READERS || !isTransparent(select))
    return ALWAYS;
  const parts = readers.map((reader) => conditionFor(reader, scopes, isColumn, level + 1));
  return renamed({ kind: 'or', parts }, throughSelectList(select));
}

/** The sides whose unmatched rows a join drops, and the sides that it fills with NULLs. */
const JOINS: Record<string, { filters: string[]; pads: string[] } | undefined> = {
  INNER: { filters: ['left', 'right'], pads: [] },
  LEFT: { filters: ['right'], pads: ['right'] },
  RIGHT: { filters: ['left'], pads: ['left'] },
  OUTER: { filters: [], pads: ['left', 'right'] },
  FULL: { filters: [], pads: ['left', 'right'] },
  SEMI: { filters: ['left', 'right'], pads: [] },
  ANTI: { filters: ['right'], pads: [] },
};

function isPlain(table: TableRef, { select, joins }: Place): boolean {
  const plainJoin = ({ join }: Place['joins'][number]): boolean =>
    isKnownJoin(join) && JOINS[join.join_type ?? ''] !== undefined;
  return isKnownTable(table) && isKnownSelect(select) && joins.every(plainJoin);
}

/** Tests in the result name a column of `table` by itself. A name that the table lacks belongs to another. */
export function conditionFor(table: TableRef, scopes: Scopes, isColumn: IsColumn, level = 0): Condition {
  const place = scopes.places.get(table);
  if (!place || !isPlain(table, place)) return ALWAYS;
  const parts: Condition[] = [];
  let padded = false;
  // After USING or NATURAL, a bare name may be the other side's column.
  let isMerged = (_name: string): boolean => false;
  const add = (condition: Condition): void => {
    const own = renamed(condition, ([first = '', second, ...more]) => {
      if (second === undefined) return isMerged(first) ? undefined : [first];
      return first === aliasOf(table) && more.length === 0 ? [second] : undefined;
    });
    parts.push(padded ? { kind: 'ifRejectsNulls', parts: [own] } : own);
  };
  for (const { join, side } of place.joins) {
    const rules = JOINS[join.join_type ?? ''];
    if (rules?.filters.includes(side)) add(conditionOf(join.condition, isColumn));
    if (side === 'right' && (join.join_type === 'SEMI' || join.join_type === 'ANTI')) return { kind: 'and', parts };
    padded ||= rules?.pads.includes(side) ?? true;
    const earlier = isMerged;
    isMerged = (name) =>
      earlier(name) || join.ref_type === 'NATURAL' || (join.using_columns ?? []).map(sqlFold).includes(name);
  }
  add(conditionOf(place.select.where_clause, isColumn));
  add(fromReaders(place.select, scopes, isColumn, level));
  return { kind: 'and', parts };
}
