// A timestamp column holds instants, but to DuckDB a TIMESTAMP is a wall clock, so `ts AT TIME ZONE z` would convert
// the wrong way. This casts the instants that a zone is applied to, and only those, to TIMESTAMPTZ.

import type { DuckDB } from '../../../duckdb/duckdb.ts';
import { around } from '../../../sql/edits.ts';
import { argumentsOf, calledName } from '../../../sql/known.ts';
import { CLOCKS } from '../../../sql/known-functions.ts';
import type { Select } from '../../../sql/select.ts';
import { spansOf } from '../../../sql/spans.ts';
import { type Expression, expressionsIn, sqlFold, stringOf } from '../../../sql/tree.ts';
import type { Relation } from '../../plan.ts';
import { bind, byPlace } from './bound.ts';
import type { Kinds } from './kinds.ts';
import { shareWithTwins } from './twins.ts';
import { ZONED_TYPE } from './types.ts';
import { namesInstant } from './zoned-text.ts';

const UTC = /^(etc\/)?((utc|gmt)([+-]?0+(:00)?)?|uct|z|zulu|universal|greenwich)$/i;

export function takesZone(node: Expression): boolean {
  const name = node.function_name;
  return (name === 'timezone' || name === 'time_bucket') && argumentsOf(node).length === (name === 'timezone' ? 2 : 3);
}

const isConversion = (node: Expression): boolean => takesZone(node) && node.function_name === 'timezone';

const timeOf = (call: Expression): Expression => argumentsOf(call)[1] as Expression;

const textOf = (node: Expression | undefined): string | undefined =>
  node?.cast_type ? textOf(node.child) : stringOf(node);

/**
 * The conversions that stay as they are. `ts AT TIME ZONE 'UTC'` is the same instant either way, and a second zone then
 * shows its clock. So does the first of two in a row whose zone is worked out, since that may be UTC.
 */
function toUtcIn({ expressions }: Select): Expression[] {
  const calls = expressions.filter(isConversion);
  const zoneOf = (call: Expression): string | undefined => textOf(argumentsOf(call)[0]);
  const isDoubled = (call: Expression): boolean => calls.some((outer) => timeOf(outer) === call);
  return calls.filter((call) => (zoneOf(call) === undefined ? isDoubled(call) : UTC.test(zoneOf(call) ?? '')));
}

const isInstantText = (node: Expression | undefined): boolean => namesInstant(stringOf(node));

/** Whether a node makes a TIMESTAMP that is an instant: from another, from text with an offset, or from a count since the epoch. */
function makesInstant(node: Expression, kinds: Kinds): boolean {
  const { cast_type: type, child } = node;
  if (type && child) {
    const items = type.id === 'LIST' && child.children?.length ? child.children : [child];
    const isInstant = (item: Expression): boolean =>
      isInstantText(item) || kinds.isTimestampColumn(item) || makesInstant(item, kinds);
    return /^TIMESTAMP(_\w+)?$/.test((type.type_info?.child_type ?? type).id) && items.every(isInstant);
  }
  const [count, more] = node.children ?? [];
  if (!count || more) return false;
  const name = calledName(node) ?? '';
  return /^make_timestamp(_[mn]s)?$/.test(name) || (name === 'epoch_ms' && !kinds.mayBeTime(count));
}

/** A guess from the syntax, for where the binder cannot tell: it holds a column or an instant, and nothing zoned. */
function seemsInstant(time: Expression, kinds: Kinds): boolean {
  const parts = expressionsIn(time);
  const isZonedNode = (node: Expression): boolean =>
    isConversion(node) ||
    node.cast_type?.id === ZONED_TYPE ||
    /^(to_timestamp|make_timestamptz)$/.test(calledName(node) ?? '');
  const isColumn = ({ column_names: path }: Expression): boolean =>
    path !== undefined && !CLOCKS.has(sqlFold(path.join())) && kinds.hasTimestampColumns;
  return !parts.some(isZonedNode) && parts.some((node) => isColumn(node) || makesInstant(node, kinds));
}

/** The nodes to cast, each with its type, so that over tables of TIMESTAMPTZ every instant is one, and nothing else. */
export function castsForZonedTables(select: Select, kinds: Kinds): Map<Expression, string> {
  if (!select.expressions.some(takesZone)) {
    // With no zone to apply, a literal's clock is UTC's, and text that is compared with it must keep its offset too.
    const casts = select.expressions.filter(({ cast_type: type }) => type?.id === 'TIMESTAMP');
    return new Map(select.pivots ? [] : casts.map((node) => [node, ZONED_TYPE]));
  }
  const toUtc = toUtcIn(select).map(timeOf);
  const made = select.expressions.filter((node) => makesInstant(node, kinds));
  return new Map([
    ...made
      .filter((node) => !toUtc.includes(node))
      .map((node) => [node, ZONED_TYPE + (node.cast_type?.id === 'LIST' ? '[]' : '')] as const),
    ...toUtc
      .filter((time) => seemsInstant(time, kinds) && !made.includes(time))
      .map((time) => [time, 'TIMESTAMP'] as const),
  ]);
}

/** The operands of zone functions that are instants. */
export async function zonedOperands(
  duckdb: DuckDB,
  select: Select,
  relations: readonly Relation[],
  kinds: Kinds,
): Promise<Expression[]> {
  const calls = select.expressions.filter(takesZone);
  // With a zone's name, only the bucket of an instant exists.
  const buckets = calls.filter((call) => /^[a-z]\S*$/i.test(stringOf(argumentsOf(call)[2]) ?? '')).map(timeOf);
  const texts = calls.filter(isConversion).map(timeOf).filter(isInstantText);
  const toUtc = toUtcIn(select);
  const open = calls.filter((call) => isConversion(call) && !toUtc.includes(call) && !isInstantText(timeOf(call)));
  if (open.length === 0) return [...buckets, ...texts];

  const types = new Map([
    ...castsForZonedTables(select, kinds),
    ...[...buckets, ...texts].map((node) => [node, ZONED_TYPE] as const),
  ]);
  const spans = await spansOf(duckdb, select, [...types.keys()]);
  const edits = [...spans].flatMap(([node, span]) => around(span, 'CAST(', ` AS ${types.get(node)})`));
  const zoned = relations.map((relation) => ({ ...relation, isZoned: true }));
  const nodes = byPlace(select);
  const told = new Map<Expression, boolean>();
  for (const bound of (await bind(duckdb, select, zoned, edits)) ?? []) {
    for (const call of bound.name === 'timezone' ? (nodes.get(bound.place) ?? []).filter(isConversion) : [])
      told.set(timeOf(call), bound.arguments?.[1]?.id === ZONED_TYPE);
  }
  shareWithTwins(select, told);
  return [...buckets, ...texts, ...open.map(timeOf).filter((time) => told.get(time) ?? seemsInstant(time, kinds))];
}
