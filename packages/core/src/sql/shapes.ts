// Asking DuckDB for a syntax tree takes a fifth of a small query's time, and most queries differ from an earlier one
// only in the values that they filter by. Such a query gets the earlier tree, with its own values put in.

import { addTo } from '../common/collections.ts';
import { SqlText } from './text.ts';
import { type Token, tokenValue } from './tokens.ts';
import { type Expression, isNode, ownExpressions, type QueryNode } from './tree.ts';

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

const slots = new WeakMap<ParsedShape, object[][]>();

/** For each literal, the values in the WHERE that it stands for. */
function slotsOf(known: ParsedShape): object[][] {
  const kept = slots.get(known);
  if (kept) return kept;
  // Elsewhere the parser looks at values: it merges equal keys of a GROUP BY, and takes some strings for names.
  const inWhere = new Map<number | undefined, Expression[]>();
  for (const node of ownExpressions(known.root.where_clause ?? {})) addTo(inWhere, node.query_location, node);
  const found = known.literals.map((literal) =>
    (inWhere.get(literal.start) ?? []).flatMap(({ value }) => (value?.value === meaningOf(literal) ? [value] : [])),
  );
  slots.set(known, found);
  return found;
}

/**
 * The tree of a query with the known one's shape, which shares the nodes that are the same in both. Undefined if a
 * literal differs that is no value in its WHERE.
 */
export function treeLike(known: ParsedShape, { literals }: Shape): QueryNode | undefined {
  const values = new Map<object, string | number>();
  for (const [index, slot] of slotsOf(known).entries()) {
    const now = literals[index] as Token;
    if (now.text === known.literals[index]?.text) continue;
    if (slot.length === 0) return undefined;
    for (const value of slot) values.set(value, meaningOf(now));
  }
  const hasMoved = literals.some(({ end }, index) => end !== known.literals[index]?.end);
  const moved = (place: number): number => {
    const before = known.literals.findLastIndex(({ end }) => end <= place);
    return place + (literals[before]?.end ?? 0) - (known.literals[before]?.end ?? 0);
  };
  const changed = (node: object): object => {
    if (values.has(node)) return { ...node, value: values.get(node) };
    if (Array.isArray(node)) {
      const items = node.map((item) => (isNode(item) ? changed(item) : item));
      return items.some((item, index) => item !== node[index]) ? items : node;
    }
    let copy: Record<string, unknown> | undefined;
    for (const key in node) {
      const was = (node as Record<string, unknown>)[key];
      const isPlace = hasMoved && key === 'query_location' && typeof was === 'number';
      const now = isPlace ? moved(was) : isNode(was) ? changed(was) : was;
      if (now === was) continue;
      copy ??= { ...node };
      copy[key] = now;
    }
    return copy ?? node;
  };
  return changed(known.root) as QueryNode;
}
