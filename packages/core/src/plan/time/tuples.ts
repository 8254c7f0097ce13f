// In `(ts, id) = ('2026-01-01T12:00:00+02:00', 7)`, DuckDB casts the timestamp to text, and not the text to a timestamp.

import type { DuckDB } from '../../duckdb/duckdb.ts';
import type { Select } from '../../sql/select.ts';
import { type Expression, operandsIn, stringOf } from '../../sql/tree.ts';
import type { Relation } from '../plan.ts';
import { bind, byPlace, typeOf } from './bound.ts';
import type { Kinds } from './kinds.ts';
import { isConstructor } from './text-casts.ts';
import { shareWithTwins } from './twins.ts';
import { innerTypes, TIMESTAMP_IDS } from './types.ts';
import { namesInstant } from './zoned-text.ts';

const tuplesOf = (node: Expression): Expression[] =>
  node.type.startsWith('COMPARE_') ? operandsIn(node).filter(isConstructor) : [];

export const comparesTuples = (node: Expression): boolean => tuplesOf(node).length > 1;

/** The literals that are compared with a timestamp as members of a row, struct or list, where one gives an instant. */
export async function timesInTuples(
  duckdb: DuckDB,
  select: Select,
  relations: readonly Relation[],
  kinds: Kinds,
): Promise<Expression[]> {
  const givesInstant = ({ children = [] }: Expression): boolean =>
    children.some((item) => namesInstant(stringOf(item)));
  const comparisons = select.expressions.map(tuplesOf).filter((tuples) => tuples.some(givesInstant));
  if (comparisons.length === 0) return [];
  const nodes = byPlace(select);
  const holdsTimes = new Map<Expression, boolean[]>();
  for (const { expression_class: kind, child, place } of (await bind(duckdb, select, relations)) ?? []) {
    const type = kind === 'BOUND_CAST' ? typeOf(child) : undefined;
    const tuple = nodes.get(child?.place ?? place)?.find(isConstructor);
    if (!type || !tuple) continue;
    const members = innerTypes(type).map(({ id }) => TIMESTAMP_IDS.test(id));
    holdsTimes.set(
      tuple,
      (tuple.children ?? []).map((_, index) => members[type.id === 'STRUCT' ? index : 0] === true),
    );
  }
  shareWithTwins(select, holdsTimes, () => false);
  // With `<` the query does not bind, so the syntax must tell.
  const isTime = (tuple: Expression, index: number): boolean => {
    const item = tuple.children?.[index];
    return holdsTimes.get(tuple)?.[index] ?? (item !== undefined && kinds.mayBeTime(item) && !kinds.mayBeText(item));
  };
  return comparisons.flatMap((tuples) =>
    tuples.flatMap(({ children = [] }) =>
      children.filter((item, index) => stringOf(item) !== undefined && tuples.some((tuple) => isTime(tuple, index))),
    ),
  );
}
