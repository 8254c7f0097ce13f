// A timestamp column holds instants, but to DuckDB a TIMESTAMP is a wall clock, so `ts AT TIME ZONE z` would convert
// the wrong way. This casts the instants that a zone is applied to, and only those, to TIMESTAMPTZ.

import type { DuckDB } from '../../duckdb/duckdb.ts';
import { calledName } from '../../sql/known.ts';
import { CLOCKS } from '../../sql/known-functions.ts';
import type { Select } from '../../sql/select.ts';
import { spansOf } from '../../sql/spans.ts';
import { around } from '../../sql/tokens.ts';
import { type Expression, expressionsIn, sqlFold, stringOf } from '../../sql/tree.ts';
import type { Relation } from '../plan.ts';
import { bind, byPlace } from './bound.ts';
import type { Kinds } from './kinds.ts';
import { shareWithTwins } from './twins.ts';
import { ZONED_TYPE } from './types.ts';
import { namesInstant } from './zoned-text.ts';

const UTC = /^(etc\/)?(utc|uct|gmt[+-]?0?|z|zulu|universal|greenwich)$/i;

export const takesZone = (node: Expression): boolean =>
  ({ timezone: 2, time_bucket: 3 })[calledName(node) ?? ''] === (node.children?.length ?? 0);

const isConversion = (node: Expression): boolean => takesZone(node) && calledName(node) === 'timezone';

const timeOf = ({ children = [] }: Expression): Expression => children[1] as Expression;

/** `ts AT TIME ZONE 'UTC'` is the same instant either way. It stays as it is, and a second zone then shows its clock. */
const isToUtc = (node: Expression): boolean => isConversion(node) && UTC.test(stringOf(node.children?.[0]) ?? '');

const isInstantText = (node: Expression | undefined): boolean => namesInstant(stringOf(node));

/** Whether a node makes a TIMESTAMP that is an instant: from text with an offset, or from a count since the epoch. */
function makesInstant(node: Expression, kinds: Kinds): boolean {
  if (node.cast_type) return /^TIMESTAMP(_\w+)?$/.test(node.cast_type.id) && isInstantText(node.child);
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
    path !== undefined && !CLOCKS.has(sqlFold(path.join()));
  return !parts.some(isZonedNode) && parts.some((node) => isColumn(node) || makesInstant(node, kinds));
}

/** The nodes to cast, each with its type, so that over tables of TIMESTAMPTZ every instant is one, and nothing else. */
export function castsForZonedTables(select: Select, kinds: Kinds): Map<Expression, string> {
  if (!select.expressions.some(takesZone)) {
    // With no zone to apply, a literal's clock is UTC's, and text that is compared with it must keep its offset too.
    const casts = select.expressions.filter(({ cast_type: type }) => type?.id === 'TIMESTAMP');
    return new Map(select.pivots ? [] : casts.map((node) => [node, ZONED_TYPE]));
  }
  const toUtc = select.expressions.filter(isToUtc).map(timeOf);
  const made = select.expressions.filter((node) => makesInstant(node, kinds));
  return new Map([
    ...made.filter((node) => !toUtc.includes(node)).map((node) => [node, ZONED_TYPE] as const),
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
  const buckets = calls.filter((call) => /^[a-z]\S*$/i.test(stringOf(call.children?.[2]) ?? '')).map(timeOf);
  const texts = calls.filter(isConversion).map(timeOf).filter(isInstantText);
  const open = calls.filter((call) => isConversion(call) && !isToUtc(call) && !isInstantText(timeOf(call)));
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
  shareWithTwins(select, told, () => false);
  return [...buckets, ...texts, ...open.map(timeOf).filter((time) => told.get(time) ?? seemsInstant(time, kinds))];
}
