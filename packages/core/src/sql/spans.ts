// Finds the text of an expression, so that it can be edited where it stands and the rest of the query is left as written.
// DuckDB's tree gives only one place in each node. So a stretch around those places counts once it parses to that node.

import type { DuckDB } from '../duckdb/duckdb.ts';
import type { Span } from './edits.ts';
import { sameTree } from './same-tree.ts';
import type { Select } from './select.ts';
import { closing, depthChange, type Token, tokenValue } from './tokens.ts';
import { childrenOf, type Expression, readTree, serialized, stringOf } from './tree.ts';

type Run = readonly [first: number, last: number];

/**
 * What is tried, in turn: how many brackets to step out of, and then how many tokens or bracketed groups to add before
 * and after. `TIMESTAMP WITH TIME ZONE` needs four on either side.
 */
const REACHES = [
  [0, 0, 1],
  [0, 1, 3],
  [1, 1, 3],
  [0, 5, 12],
  [2, 2, 6],
  [1, 5, 12],
  [3, 5, 12],
] as const;

function placesIn(node: object, select: Select, found: number[] = []): number[] {
  const index = 'query_location' in node ? select.tokenIndex(node as Expression) : undefined;
  // A star that the parser added, as in `FROM t`, claims the first token.
  if (index) found.push(index);
  for (const child of childrenOf(node)) placesIn(child, select, found);
  return found;
}

function balanced(tokens: readonly Token[], places: readonly number[], outward: number): Run {
  const [first, last] = [places.reduce((a, b) => Math.min(a, b)), places.reduce((a, b) => Math.max(a, b))];
  let [depth, lowest] = [0, 0];
  for (let at = first; at <= last; at++) {
    depth += depthChange(tokens[at] as Token);
    lowest = Math.min(lowest, depth);
  }
  return [closing(tokens, first, -1, outward - lowest), closing(tokens, last, 1, outward + depth - lowest)];
}

function endsFrom(tokens: readonly Token[], from: number, step: number, reach: number): number[] {
  const ends = [from];
  for (let at = from; ends.length <= reach; ends.push(at)) {
    const next = tokens[at + step];
    if (!next || next.text === ',' || step * depthChange(next) < 0) break;
    at = closing(tokens, at + step, step, Math.abs(depthChange(next)));
  }
  return ends;
}

/** Each expression's text without its alias. One that the parser made up has none, and nor has a bare parameter. */
export async function spansOf(
  duckdb: DuckDB,
  select: Select,
  expressions: readonly Expression[],
): Promise<Map<Expression, Span>> {
  const { tokens, sql } = select;
  const found = new Map<Expression, Span>();
  for (const node of expressions) {
    const [token] = node.class === 'CONSTANT' ? select.tokensAt(node, 1) : [];
    if (token?.kind === 'string' && tokenValue(token) === stringOf(node)) found.set(node, token);
  }
  for (const [outward, before, after] of REACHES) {
    const tries = expressions.flatMap((node) => {
      const places = found.has(node) ? [] : placesIn(node, select);
      if (places.length === 0) return [];
      const [first, last] = balanced(tokens, places, outward);
      const starts = endsFrom(tokens, first, -1, before).map((at) => (tokens[at] as Token).start);
      const ends = endsFrom(tokens, last, 1, after).map((at) => (tokens[at] as Token).end);
      return starts.flatMap((start) => ends.map((end) => ({ node, span: { start, end } })));
    });
    if (tries.length === 0) break;
    const texts = tries.map(({ span }) => `SELECT (${sql.slice(span.start, span.end)})`);
    const rows = await duckdb.rowsFor(`SELECT ${serialized('unnest($1::VARCHAR[])')}`, texts);
    for (const [index, { node, span }] of tries.entries()) {
      if (found.has(node)) continue;
      const [item] = readTree(String(rows[index]?.[0])).statements?.[0]?.node.select_list ?? [];
      if (sameTree({ ...node, alias: undefined }, item)) found.set(node, span);
    }
  }
  return found;
}
