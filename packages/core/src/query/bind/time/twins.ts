// The binder binds a group's key or an aggregate once, however often its SELECT repeats it. What it tells of one
// occurrence holds for the others, which must also be rewritten alike.
import { addTo } from '../../../common/collections.ts';
import type { Select } from '../../../sql/select.ts';
import { type Expression, expressionsIn, ownExpressions, selectsIn, sqlFold } from '../../../sql/tree.ts';

/** `t.a` and `a` may be one column. */
const signatureOf = (node: Expression): string =>
  JSON.stringify({ ...node, alias: undefined }, (key, value) =>
    key === 'query_location' ? undefined : key === 'column_names' ? sqlFold(value.at(-1)) : value,
  );

function isSameColumn({ column_names: a = [] }: Expression, { column_names: b = [] }: Expression): boolean {
  const shared = Math.min(a.length, b.length);
  return sqlFold(a.slice(-shared).join('\0')) === sqlFold(b.slice(-shared).join('\0'));
}

/** Gives each node that is neither in `told` nor seen the answer of the same part of an equal expression. */
export function shareWithTwins<T>(
  select: Select,
  told: Map<Expression, T>,
  isSeen?: (node: Expression) => boolean,
): void {
  for (const query of told.size > 0 ? selectsIn(select.root) : []) {
    const alike = new Map<string, Expression[]>();
    for (const node of ownExpressions({ ...query, cte_map: undefined, where_clause: undefined }))
      if (node.class !== 'CONSTANT' && node.class !== 'COLUMN_REF') addTo(alike, signatureOf(node), node);
    for (const twins of [...alike.values()].filter(({ length }) => length > 1)) {
      const partsOf = twins.map((node) => expressionsIn(node).slice(1));
      for (const known of partsOf.filter((parts) => parts.some((part) => told.has(part)))) {
        for (const parts of partsOf) {
          if (!parts.every((part, index) => isSameColumn(part, known[index] as Expression))) continue;
          for (const [index, part] of parts.entries()) {
            const answer = told.get(known[index] as Expression);
            if (answer !== undefined && !told.has(part) && !isSeen?.(part)) told.set(part, answer);
          }
        }
      }
    }
  }
}
