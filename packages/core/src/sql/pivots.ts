// DuckDB cannot show the tree of a PIVOT that takes its values from the data or from a subquery. Such a PIVOT is parsed
// with marks for its values. The marks are taken out before it runs, and a subquery's own tree is hung on the PIVOT's.

import { present } from '../common/errors.ts';
import type { DuckDB } from '../duckdb/duckdb.ts';
import { applyEdits, type Edit, type Span } from './edits.ts';
import { closingBracket, depthChange, isWord, type Token, tokenize } from './tokens.ts';
import { childrenOf, parseSelect, type QueryNode } from './tree.ts';

const ANY_VALUES = ` IN ('#any')`;
const AFTER_ON = ['USING', 'GROUP', 'ORDER', 'LIMIT', 'OFFSET', 'FETCH', 'UNION', 'EXCEPT', 'INTERSECT'];
const QUERY_STARTS = ['SELECT', 'FROM', 'WITH', 'VALUES'];

const isAny = (token: Token | undefined, words: readonly string[]): boolean =>
  words.some((word) => isWord(token, word));

/** The indexes of the tokens from `first` on that are in no deeper bracket or CASE, up to the one that ends their level. */
function* atLevel(tokens: readonly Token[], first: number): Iterable<number> {
  for (let [index, depth] = [first, 0]; depth >= 0 && index <= tokens.length; index++) {
    const token = tokens[index];
    if (depth === 0) yield index;
    if (token) depth += depthChange(token) + Number(isWord(token, 'CASE')) - Number(isWord(token, 'END'));
  }
}

/** For each column that a PIVOT statement is ON: the index of its last token, and of its IN. */
function* pivotColumns(tokens: readonly Token[]): Iterable<{ last: number; list?: number }> {
  for (const [first, start] of tokens.entries()) {
    if (!isAny(start, ['PIVOT', 'PIVOT_WIDER'])) continue;
    // The standard's `PIVOT (… FOR …)` always lists its values.
    if (tokens[first + 1]?.text === '(' && [...atLevel(tokens, first + 2)].some((at) => isWord(tokens[at], 'FOR')))
      continue;
    let [inList, list]: [boolean, number | undefined] = [false, undefined];
    for (const index of atLevel(tokens, first + 1)) {
      const token = tokens[index];
      const ends = !token || depthChange(token) < 0 || isAny(token, AFTER_ON);
      if (inList && (ends || token.text === ',')) {
        yield { last: index - 1, list };
        if (ends) break;
      }
      if (isWord(token, 'IN')) list = index;
      if (token?.text === ',' || isWord(token, 'ON')) [inList, list] = [inList || token?.text !== ',', undefined];
    }
  }
}

export function withPivotMarks(sql: string): string {
  const tokens = tokenize(sql);
  const open = [...pivotColumns(tokens)].filter(({ list }) => list === undefined);
  const edits = open.map(({ last }) => present(tokens[last]).end).map((end) => ({ start: end, end, text: ANY_VALUES }));
  return applyEdits(sql, edits);
}

export const withoutPivotMarks = (sql: string): string => sql.replaceAll(ANY_VALUES, '');

/** The subqueries that give a PIVOT its values. */
export function valueQueries(sql: string): Span[] {
  const tokens = tokenize(sql);
  return [...pivotColumns(tokens)].flatMap(({ list = -1 }) => {
    const first = tokens.findIndex(({ text }, index) => index > list && text !== '(');
    if (list < 0 || first === list + 1 || !isAny(tokens[first], QUERY_STARTS)) return [];
    return [{ start: present(tokens[list + 1]).end, end: present(tokens[closingBracket(tokens, list + 1)]).start }];
  });
}

function markedBy(node: object, mark: string): object | undefined {
  for (const child of childrenOf(node)) {
    const found = markedBy(child, mark);
    if (found) return found;
  }
  return 'pivots' in node && JSON.stringify(node.pivots).includes(`"value":"${mark}"`) ? node : undefined;
}

/** The tree of a text that has its marks. Blanks keep every node's place. */
export async function parsePivots(duckdb: DuckDB, sql: string): Promise<QueryNode> {
  const all = valueQueries(sql);
  const spans = all.filter((span) => !all.some(({ start, end }) => start < span.start && span.end < end));
  const blanks = (start: number, end: number): string => ' '.repeat(Buffer.byteLength(sql.slice(start, end)));
  const markOf = (index: number): string => `\x01${index.toString(36)}`;
  const edits = spans.map(
    ({ start, end }, index): Edit => ({ start, end, text: `'${markOf(index)}'`.padEnd(blanks(start, end).length) }),
  );
  const root = await parseSelect(duckdb, applyEdits(sql, edits));
  for (const [index, { start, end }] of spans.entries()) {
    const node = await parsePivots(duckdb, blanks(0, start) + sql.slice(start, end));
    const pivot = present(markedBy(root, JSON.stringify(markOf(index)).slice(1, -1)));
    Object.assign(pivot, { [`values_from_${index}`]: node });
  }
  return root;
}
