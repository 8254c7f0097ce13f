// In `(ts, id) = ('2026-01-01T12:00:00+02:00', 7)`, DuckDB casts the timestamp to text, and not the text to a timestamp.
// So the rows, structs or lists of such a comparison are cast to a type that keeps their timestamps.

import type { Edit } from '../../../sql/edits.ts';
import type { Select } from '../../../sql/select.ts';
import { type CastType, type Expression, expressionsIn, operandsIn, sqlFold, stringOf } from '../../../sql/tree.ts';
import { byPlace, type Typed, typeOf } from './bound.ts';
import type { Kinds } from './kinds.ts';
import { isConstructor, readsTextAsTime } from './text-casts.ts';
import { shareWithTwins } from './twins.ts';
import { innerTypes, TIMESTAMP_IDS, withInner } from './types.ts';
import { namesInstant } from './zoned-text.ts';

const comparedIn = (node: Expression): Expression[] => (node.type.startsWith('COMPARE_') ? operandsIn(node) : []);

export const comparesTuples = (node: Expression): boolean => comparedIn(node).some(isConstructor);

/** DuckDB refuses `<` between such rows, so the binder is asked about `=`. */
export function asEqualities(select: Select): Edit[] {
  return select.expressions.filter(comparesTuples).flatMap((node) => {
    const [first, second] = /THAN/.test(node.type) ? select.tokensAt(node, 2) : [];
    return first ? [{ start: first.start, end: (second?.text === '=' ? second : first).end, text: '=' }] : [];
  });
}

/** The type that was cast `to`, with the timestamps that the value had. */
function keepingTimes(from: CastType | undefined, to: CastType): CastType {
  if (!from || TIMESTAMP_IDS.test(from.id)) return from && to.id === 'VARCHAR' ? from : to;
  return withInner(to, (inner, index, name) => {
    const byName = from.type_info?.child_types?.find(({ first = '' }) => name && sqlFold(first) === sqlFold(name));
    return keepingTimes(byName?.second ?? innerTypes(from)[index], inner);
  });
}

/** The operands of those comparisons, each with its type. Text that is plainly without a zone is left to DuckDB. */
export function tupleCasts(select: Select, kinds: Kinds, plan: readonly Typed[]): Map<Expression, CastType> {
  const nodes = byPlace(select);
  const comparisons = new Map(select.expressions.flatMap((node) => comparedIn(node).map((operand) => [operand, node])));
  const mayGiveInstant = (node: Expression): boolean =>
    kinds.mayBeText(node) || expressionsIn(node).some((part) => namesInstant(stringOf(part)));
  const types = new Map<Expression, CastType>();
  for (const { expression_class: kind, child, place, return_type: to } of plan) {
    const from = kind === 'BOUND_CAST' ? typeOf(child) : undefined;
    if (!from || !to || innerTypes(to).length === 0 || !readsTextAsTime(to, from)) continue;
    const operand = nodes.get(child?.place ?? place)?.find((node) => comparisons.has(node) && !node.cast_type);
    const operands = operand ? comparedIn(comparisons.get(operand) as Expression) : [];
    if (operands.some(mayGiveInstant))
      for (const each of operands) types.set(each, keepingTimes(from, types.get(each) ?? to));
  }
  shareWithTwins(select, types);
  return types;
}
