// Asking DuckDB for a syntax tree takes a fifth of a small query's time, and most queries differ from an earlier one
// only in the values that they filter by. Such a query gets the earlier tree, with its own values put in.

import { addTo } from '../common/collections.ts';
import { SqlText } from './text.ts';
import { type Token, tokenValue } from './tokens.ts';
import { type Expression, ownExpressions, type QueryNode } from './tree.ts';

/** A query's text, taken apart into its plain strings and small integers, and the rest. */
export interface Shape {
  readonly id: string;
  readonly literals: readonly Token[];
}

export interface ParsedShape extends Shape {
  readonly root: QueryNode;
}

/** DuckDB types any other number by its value. */
const isPlain = ({ kind, text }: Token): boolean =>
  kind === 'string' ? text.startsWith("'") : kind === 'number' && /^\d{1,9}$/.test(text);

const meaningOf = (token: Token): string | number => (token.kind === 'number' ? Number(token.text) : tokenValue(token));

/** Parsing is a small part of a longer query's time. */
const MOST_CHARACTERS = 4096;

/** Only a text in ASCII has a shape, since the tree counts places in bytes. */
export function shapeOf(query: string | SqlText): Shape | undefined {
  const text = SqlText.of(query);
  const { sql } = text;
  if (sql.length > MOST_CHARACTERS || Buffer.byteLength(sql) !== sql.length) return undefined;
  const literals = text.tokens.filter(isPlain);
  const parts = literals.map(
    ({ start, kind }, index) => `${sql.slice(literals[index - 1]?.end ?? 0, start)}\0${kind}\0`,
  );
  return { id: parts.join('') + sql.slice(literals.at(-1)?.end ?? 0), literals };
}

/** The tree of a query with the known one's shape. Undefined if a literal differs that is no value in its WHERE. */
export function treeLike(known: ParsedShape, { literals }: Shape): QueryNode | undefined {
  // Elsewhere the parser looks at values: it merges equal keys of a GROUP BY, and takes some strings for names.
  const inWhere = new Map<number | undefined, Expression[]>();
  for (const node of ownExpressions(known.root.where_clause ?? {})) addTo(inWhere, node.query_location, node);
  const values = new Map<object, string | number>();
  for (const [index, was] of known.literals.entries()) {
    const now = literals[index] as Token;
    if (now.text === was.text) continue;
    const constants = (inWhere.get(was.start) ?? []).filter(({ value }) => value?.value === meaningOf(was));
    if (constants.length === 0) return undefined;
    for (const { value } of constants) values.set(value as NonNullable<Expression['value']>, meaningOf(now));
  }
  const moved = (place: number): number => {
    const before = known.literals.findLastIndex(({ end }) => end <= place);
    return place + (literals[before]?.end ?? 0) - (known.literals[before]?.end ?? 0);
  };
  const copy = (node: unknown): unknown => {
    if (typeof node !== 'object' || node === null) return node;
    if (Array.isArray(node)) return node.map(copy);
    const fields: Record<string, unknown> = { ...node };
    for (const key in fields) fields[key] = copy(fields[key]);
    if (typeof fields.query_location === 'number') fields.query_location = moved(fields.query_location);
    if (values.has(node)) fields.value = values.get(node);
    return fields;
  };
  return copy(known.root) as QueryNode;
}
