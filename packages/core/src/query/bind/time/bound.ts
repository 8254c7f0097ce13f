// Asks DuckDB's binder for the types in a query, which its syntax tree lacks. The query is bound over empty tables, and
// each bound expression is traced back, by its place in the text, to the node that it came from.

import { addTo } from '../../../common/collections.ts';
import type { DuckDB } from '../../../duckdb/duckdb.ts';
import { applyEdits, around, type Edit, placeBefore, type Span } from '../../../sql/edits.ts';
import { valueQueries } from '../../../sql/pivots.ts';
import type { Select } from '../../../sql/select.ts';
import { spansOf } from '../../../sql/spans.ts';
import { closingBracket } from '../../../sql/tokens.ts';
import {
  type CastType,
  childrenOf,
  type Expression,
  operandsIn,
  selectsIn,
  sqlFold,
  stringOf,
} from '../../../sql/tree.ts';
import type { Relation } from '../../plan.ts';
import { emptyTable, readingFrom } from '../../relations-sql.ts';
import { holdsType, TIMESTAMP_IDS } from './types.ts';
import { isZoned } from './zoned-text.ts';

/** An expression as the binder gives it, with its type. */
export interface Typed {
  readonly expression_class: string;
  /** The index of a token of the query. */
  place?: number;
  readonly query_location?: number;
  readonly name?: string;
  readonly return_type?: CastType;
  readonly value?: { readonly type: CastType; readonly value?: unknown };
  readonly child?: Typed;
  readonly children?: readonly Typed[];
  readonly arguments?: readonly CastType[];
}

export const typeOf = (bound: Typed | undefined): CastType | undefined => bound?.return_type ?? bound?.value?.type;

export function boundIn(node: object, found: Typed[] = []): Typed[] {
  if ('expression_class' in node) found.push(node as Typed);
  for (const child of childrenOf(node)) boundIn(child, found);
  return found;
}

const SERIALIZE_PLAN = 'SELECT json_serialize_plan($1::VARCHAR, skip_null := true, optimize := false)';

async function bindText(duckdb: DuckDB, select: Select, edits: readonly Edit[]): Promise<Typed[] | undefined> {
  const sql = applyEdits(select.sql, edits);
  const json = await duckdb.textOf(SERIALIZE_PLAN, sql);
  const plan: { error?: boolean } = JSON.parse(json.replace(/(?<=":)(-?Infinity|NaN)(?=[,}])/g, '0'));
  if (plan.error) return undefined;
  const bytes = Buffer.from(sql);
  const original = placeBefore(edits);
  const starts = new Map(select.tokens.map(({ start }, index) => [start, index]));
  const found = boundIn(plan);
  for (const bound of found) {
    const at = bound.query_location ?? Infinity;
    if (at >= bytes.length) continue;
    const offset = bytes.length === sql.length ? at : bytes.toString('utf8', 0, at).length;
    bound.place = starts.get(original(offset, 'start') ?? -1);
  }
  return found;
}

/** The arguments of table functions. The binder works those out at once, so its plan shows only their values. */
function argumentLists(select: Select): Span[] {
  return [...select.scopes.places.keys()].flatMap(({ function: call }) => {
    const name = call && select.tokenIndex(call);
    if (name === undefined) return [];
    const open = select.tokens.findIndex(({ text }, index) => index > name && text === '(');
    const [first, last] = [select.tokens[open], select.tokens[closingBracket(select.tokens, open)]];
    return first && last ? [{ start: first.end, end: last.start }] : [];
  });
}

const isIn = ({ start, end }: Span, outer: Span): boolean => outer.start <= start && end <= outer.end;

/** The keys of ORDER BYs that are text. DuckDB refuses a literal there, which a parameter has become. */
function textKeys(node: object): Expression[] {
  const key: Expression = Reflect.get(node, 'expression');
  return [...('null_order' in node && stringOf(key) !== undefined ? [key] : []), ...childrenOf(node).flatMap(textKeys)];
}

/** The edits that any part of the query needs to be bound. */
function probeEdits(select: Select, relations: readonly Relation[]): Edit[] {
  // The binder replaces a call by NULL if an argument is a constant NULL, which a failed TRY would be.
  const tries = select.tokens
    .filter(({ text }, index, tokens) => tokens[index + 1]?.text === '(' && /^TRY(_CAST)?$/i.test(text))
    .map((token) => ({ ...token, text: token.text.slice(4) }));
  const keys = textKeys(select.root).flatMap((key) => select.tokensAt(key, 1));
  const wrapped = keys.flatMap((key) => around(key, 'concat(', ')'));
  return [...readingFrom(select, relations, emptyTable), ...tries, ...wrapped];
}

/** A part that names a column from around it fails here, and gives nothing. */
async function bindAlone(
  duckdb: DuckDB,
  select: Select,
  edits: readonly Edit[],
  part: Span,
  before = '',
): Promise<Typed[]> {
  const alone = [
    { start: 0, end: part.start, text: before },
    ...edits.filter((edit) => isIn(edit, part)),
    { start: part.end, end: select.sql.length, text: '' },
  ];
  return (await bindText(duckdb, select, alone)) ?? [];
}

/** The bound expressions of the query with these edits. Undefined if it does not bind, or its plan cannot be shown. */
export async function bind(
  duckdb: DuckDB,
  select: Select,
  relations: readonly Relation[],
  edits: readonly Edit[] = [],
): Promise<Typed[] | undefined> {
  const lists = argumentLists(select);
  const queries = select.pivots ? valueQueries(select.sql) : [];
  // Among arguments, a spelling that DuckDB cannot read would stop the binding.
  const readable = select.tokens
    .filter((token) => token.kind === 'string' && lists.some((list) => isIn(token, list)))
    .filter(({ text }) => /^[^\d]{1,3}\d+-/.test(text) && isZoned(text))
    .map((token) => ({ ...token, text: "'2000-01-01 00:00:00+01'" }));
  const all = [...probeEdits(select, relations), ...edits];
  const blanks = queries.map((span) => ({ ...span, text: "''", rank: -Infinity }));
  const whole = await bindText(duckdb, select, [...all, ...readable, ...blanks]);
  if (!whole) return undefined;
  const parts = [whole];
  for (const query of queries) parts.push(await bindAlone(duckdb, select, all, query));
  for (const list of lists) parts.push(await bindAlone(duckdb, select, all, list, 'SELECT '));
  const hidden = new Set(unseenTimes(select, parts.flat()));
  const holders =
    hidden.size > 0 ? select.expressions.filter((node) => operandsIn(node).some((operand) => hidden.has(operand))) : [];
  const castsToTime = ({ expression_class: kind, return_type: type }: Typed): boolean =>
    kind === 'BOUND_CAST' && holdsType(type, TIMESTAMP_IDS);
  // Out of its place, an expression shows some casts, but not that there are no others.
  for (const span of (await spansOf(duckdb, select, holders)).values())
    parts.push((await bindAlone(duckdb, select, all, span, 'SELECT ')).filter(castsToTime));
  return parts.flat();
}

/** A query that names a PIVOT's columns cannot be bound before their values are known, but each PIVOT by itself can. */
export async function bindPivots(duckdb: DuckDB, select: Select, relations: readonly Relation[]): Promise<Typed[]> {
  const { tokens } = select;
  const parts: Typed[][] = [];
  for (const [index, { text, start }] of select.pivots ? tokens.entries() : []) {
    const close =
      /^PIVOT(_WIDER)?$/i.test(text) && tokens[index - 1]?.text === '(' && tokens[closingBracket(tokens, index - 1)];
    if (close) parts.push(await bindAlone(duckdb, select, probeEdits(select, relations), { start, end: close.start }));
  }
  return parts.flat();
}

/** Where the plan has text literals. Any other place may be one in a macro's body, which DuckDB does not tell apart. */
export const literalPlaces = (plan: readonly Typed[]): Set<number | undefined> =>
  new Set(plan.filter(({ value }) => typeof value?.value === 'string').map(({ place }) => place));

/** The literals with a zone that are not in the plan. The binder may have worked out the constant that holds them. */
export function unseenTimes(select: Select, plan: readonly Typed[]): Expression[] {
  const seen = literalPlaces(plan);
  return select.expressions.filter((node) => isZoned(stringOf(node)) && !seen.has(select.tokenIndex(node) ?? -1));
}

/** The query's expressions by the index of their token, outermost first. */
export function byPlace(select: Select): Map<number | undefined, Expression[]> {
  const nodes = new Map<number | undefined, Expression[]>();
  for (const node of select.expressions) addTo(nodes, select.tokenIndex(node), node);
  // A key that is an item's number or alias lends the item its place.
  for (const { group_expressions: keys = [], select_list: items = [] } of selectsIn(select.root)) {
    for (const key of keys) {
      const isNamed = ({ alias, cast_type: type }: Expression): boolean =>
        Boolean(type) && sqlFold(alias ?? '') === sqlFold(key.column_names?.join() ?? '\0');
      const item = key.value ? items[Number(key.value.value) - 1] : items.find(isNamed);
      if (item) nodes.set(select.tokenIndex(key), [item]);
    }
  }
  nodes.delete(undefined);
  return nodes;
}
