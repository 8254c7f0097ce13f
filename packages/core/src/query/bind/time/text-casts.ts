// Finds each place where DuckDB casts text to a timestamp, whether the query says so or not.

import { calledName } from '../../../sql/known.ts';
import type { Select } from '../../../sql/select.ts';
import { type CastType, type Expression, expressionsIn, operandsIn, stringOf } from '../../../sql/tree.ts';
import { boundIn, byPlace, literalPlaces, type Typed, typeOf } from './bound.ts';
import { type Kinds, PLAIN_TEXT, TEXT } from './kinds.ts';
import { shareWithTwins } from './twins.ts';
import { holdsType, innerTypes, TEXT_IDS, TIMESTAMP_IDS } from './types.ts';
import { isZoned } from './zoned-text.ts';

export interface TextCast {
  /** Missing where the binder could not be asked. */
  readonly from?: CastType;
  readonly to: CastType;
  /** The node is a call that makes the cast itself. */
  readonly isInside?: boolean;
}

export function readsTextAsTime(from: CastType, to: CastType): boolean {
  if (TEXT_IDS.test(from.id)) return holdsType(to, TIMESTAMP_IDS);
  const [fields, targets] = [innerTypes(from), innerTypes(to)];
  const names = (type: CastType): string => String(type.type_info?.child_types?.map(({ first }) => first));
  // Fields that are matched by name may be in any order.
  if (names(from) !== names(to) && /[^,]/.test(names(from)) && /[^,]/.test(names(to)))
    return holdsType(from, TEXT_IDS) && holdsType(to, TIMESTAMP_IDS);
  return fields.some((field, index) => targets[index] !== undefined && readsTextAsTime(field, targets[index]));
}

export const isConstructor = (node: Expression): boolean =>
  node.type === 'ARRAY_CONSTRUCTOR' || /^(list_value|array_value|row|struct_pack)$/.test(calledName(node) ?? '');

/** The casts of a list's or struct's members, where it is written out, and else the cast itself. */
function* members(node: Expression, { from, to }: TextCast): Iterable<[Expression, TextCast]> {
  const isList = to.type_info?.child_type !== undefined && /^(LIST|ARRAY)$/.test(to.id);
  const items = isConstructor(node) && (isList || to.id === 'STRUCT') ? node.children : undefined;
  if (!items || (!isList && items.length !== innerTypes(to).length)) return yield [node, { from, to }];
  for (const [index, item] of items.entries()) {
    const byName = to.type_info?.child_types?.find(
      ({ first }) => first && first.toLowerCase() === item.alias?.toLowerCase(),
    );
    const target = byName?.second ?? innerTypes(to)[isList ? 0 : index];
    const source = from && innerTypes(from)[isList ? 0 : index];
    if (target && (source ? readsTextAsTime(source, target) : holdsType(target, TIMESTAMP_IDS)))
      yield* members(item, { from: source, to: target });
  }
}

const isTextCast = (bound: Typed): boolean => {
  const from = bound.expression_class === 'BOUND_CAST' ? typeOf(bound.child) : undefined;
  return from !== undefined && bound.return_type !== undefined && readsTextAsTime(from, bound.return_type);
};

/** For each operand of a cast that the binder has shown: the cast if it is of text, and else false. */
type Told = Map<Expression, TextCast | false>;

/** `ifnull(a, b)` and some others have no place. This finds one by the places inside it. */
function around(select: Select, nodes: ReturnType<typeof byPlace>, bound: Typed | undefined): Expression[] {
  const inside = (bound ? boundIn(bound) : []).flatMap(({ place }) => nodes.get(place)?.slice(-1) ?? []);
  if (inside.length === 0) return [];
  const holdsAll = (node: Expression): boolean => inside.every((part) => expressionsIn(node).includes(part));
  const operands = select.expressions
    .filter((node) => node.cast_type ?? node.type.startsWith('COMPARE_'))
    .flatMap(operandsIn);
  return operands.filter((node) => select.tokenIndex(node) === undefined && holdsAll(node)).slice(-1);
}

/** Returns whether each cast of text has a place of its own, where it can be mended. */
function traceTextCasts(select: Select, kinds: Kinds, bound: readonly Typed[], told: Told): boolean {
  const nodes = byPlace(select);
  const casts = bound.filter(isTextCast);
  const operands = new Set(casts.map(({ child }) => child));
  const asText = new Set(
    bound.filter((each) => !operands.has(each) && typeOf(each)?.id === 'VARCHAR').map(({ place }) => place),
  );
  const traced = casts.map(({ child, place, return_type: to }) => {
    const from = typeOf(child);
    const isScalar = TEXT_IDS.test(from?.id ?? '');
    const isLiteral = child?.expression_class === 'BOUND_CONSTANT';
    if (isLiteral && typeof child.value?.value === 'string' && !isZoned(child.value.value)) return true;
    // A list has the place of its first item.
    const here = (nodes.get(child?.place ?? place) ?? around(select, nodes, child))
      .map((node) => (node.child && holdsType(node.cast_type, TIMESTAMP_IDS) ? node.child : node))
      .filter((node) => (isLiteral ? stringOf(node) !== undefined : !(isScalar && isConstructor(node))));
    const [first] = here;
    if (!first || !kinds.mayBeText(first)) return first !== undefined && kinds.isPlainText(first);
    // `nullif(text, ts)` uses one text as a time and as itself.
    if (isScalar && child?.place !== undefined && asText.has(child.place)) return false;
    for (const node of isLiteral ? here : [first]) told.set(node, { from, to: to as CastType });
    return true;
  });
  return !traced.includes(false);
}

/** The calls that read timestamps out of JSON. */
function transforms(select: Select, bound: readonly Typed[]): Map<Expression, TextCast> {
  const isTransform = (name = ''): boolean => /^(from_json|json_transform)(_strict)?$/.test(name);
  const found = new Map<Expression, TextCast>();
  for (const { name, place, return_type: to } of bound) {
    if (!isTransform(name) || !to || !holdsType(to, TIMESTAMP_IDS)) continue;
    const call = byPlace(select)
      .get(place)
      ?.find((node) => isTransform(node.function_name));
    if (call) found.set(call, { to, isInside: true });
  }
  shareWithTwins(select, found);
  return found;
}

/** With no binder to ask: the text that is compared with what is surely a timestamp. */
export function comparedTexts(select: Select, sure: Kinds): [Expression, TextCast][] {
  const cast = { from: { id: 'VARCHAR' }, to: { id: 'TIMESTAMP' } };
  const comparisons = select.expressions.filter(({ type }) => type.startsWith('COMPARE_')).map(operandsIn);
  return comparisons
    .filter((operands) => operands.some(sure.isTimestampColumn))
    .flatMap((operands) => operands.filter((operand) => (sure.of(operand) & ~PLAIN_TEXT) === TEXT))
    .map((operand) => [operand, cast]);
}

/** The text that is cast, and whether that is all of it. A written cast counts unless the binder has cleared it. */
export function textCasts(
  select: Select,
  kinds: Kinds,
  bound: readonly Typed[],
): { casts: Map<Expression, TextCast>; isWhole: boolean } {
  const told: Told = new Map();
  const isWhole = traceTextCasts(select, kinds, bound, told);
  const places = new Set(bound.map(({ place }) => place));
  const isSeen = (node: Expression): boolean => places.has(select.tokenIndex(node) ?? -1);
  const written = select.expressions.flatMap((node) =>
    node.child && node.cast_type && holdsType(node.cast_type, TIMESTAMP_IDS)
      ? [{ node, child: node.child, to: node.cast_type }]
      : [],
  );
  const literals = literalPlaces(bound);
  const share = (): void =>
    shareWithTwins(select, told, (node) => node.class === 'CONSTANT' && literals.has(select.tokenIndex(node) ?? -1));
  share();
  for (const { node, child } of isWhole ? written : [])
    if (!told.has(child) && child.class !== 'CONSTANT' && (isSeen(node) || isSeen(child))) told.set(child, false);
  share();
  for (const { child, to } of written) {
    const isText = TIMESTAMP_IDS.test(to.id) && (kinds.of(child) & ~PLAIN_TEXT) === TEXT;
    if (!told.has(child)) told.set(child, { from: isText ? { id: 'VARCHAR' } : undefined, to });
  }
  const all = [...told].flatMap(([node, cast]) => (cast ? [...members(node, cast)] : []));
  return { casts: new Map([...all.filter(([node]) => kinds.mayBeText(node)), ...transforms(select, bound)]), isWhole };
}
