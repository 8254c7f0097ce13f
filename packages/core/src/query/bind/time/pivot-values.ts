// A PIVOT compares the values of its IN list as text, and the parser has already made that text of any cast.
import type { DuckDB } from '../../../duckdb/duckdb.ts';
import { literal } from '../../../duckdb/sql-text.ts';
import type { Select } from '../../../sql/select.ts';
import { isWord, tokenValue } from '../../../sql/tokens.ts';
import { childrenOf, type Expression } from '../../../sql/tree.ts';
import type { Kinds } from './kinds.ts';
import { inUtc, namesInstant } from './zoned-text.ts';

const pivotedBy = (node: object): Expression[] => [
  ...(Reflect.get(node, 'pivot_expressions') ?? []),
  ...childrenOf(node).flatMap(pivotedBy),
];

/** The query with the instants in such a list as timestamps in UTC. `sure` must count nothing that it does not understand. */
export async function withPivotValuesInUtc(duckdb: DuckDB, select: Select, sure: () => Kinds): Promise<Select> {
  const pivoted = /PIVOT/i.test(select.sql) ? pivotedBy(select.root) : [];
  if (pivoted.length === 0) return select;
  const onTimes = pivoted.some(sure().mayBeTime) && !pivoted.some(sure().mayBeText);
  const inTree = new Set(select.expressions.map((node) => select.tokenIndex(node)));
  const values = select.tokens.flatMap((token, index, all) => {
    if (token.kind !== 'string' || inTree.has(index) || !namesInstant(token.text)) return [];
    const [before, after, , type] = [all[index - 1], ...all.slice(index + 1, index + 4)];
    const isTyped =
      isWord(before, 'TIMESTAMP') ||
      isWord(type, 'TIMESTAMP') ||
      (isWord(after, 'AS') && isWord(all[index + 2], 'TIMESTAMP'));
    const isTime = isTyped || (onTimes && /^[(,]$/.test(before?.text ?? ''));
    return isTime ? [{ token, prefix: isTyped ? '' : 'TIMESTAMP ' }] : [];
  });
  const given = values.map(({ token }) => tokenValue(token));
  const texts = await inUtc(duckdb, given);
  const edits = values.map(({ token, prefix }, index) => ({ ...token, text: prefix + literal(String(texts[index])) }));
  return select.edited(duckdb, edits);
}
