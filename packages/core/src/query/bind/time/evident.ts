// The commonest times with an offset need no binder: a literal or parameter that is cast to a timestamp, or is compared
// with a timestamp column.
import type { DuckDB } from '../../../duckdb/duckdb.ts';
import { literal } from '../../../duckdb/sql-text.ts';
import { isRowNode } from '../../../sql/known.ts';
import type { Parameter } from '../../../sql/parameters.ts';
import type { Select } from '../../../sql/select.ts';
import { type Token, tokenValue } from '../../../sql/tokens.ts';
import { type Expression, expressionsIn, operandsIn, selectsIn, stringOf } from '../../../sql/tree.ts';
import type { Kinds } from './kinds.ts';
import { inUtc, isZoned } from './zoned-text.ts';

function readAsTimes(node: Expression, kinds: Kinds): Expression[] {
  if (node.cast_type) return node.child && node.cast_type.id === 'TIMESTAMP' ? [node.child] : [];
  const operands = node.type.startsWith('COMPARE_') && isRowNode(node) ? operandsIn(node) : [];
  return operands.some(kinds.isTimestampColumn) ? operands : [];
}

/** Only a literal in a filter or a FROM is sure to be in no column's name and no group's key. */
function literalTokens(select: Select, times: ReadonlySet<Expression>, others: readonly Expression[]): Token[] {
  const zoned = [...times].filter((node) => isZoned(stringOf(node)));
  if (zoned.length === 0) return [];
  const outputs = selectsIn(select.root).flatMap(({ select_list, group_expressions, having, qualify, modifiers }) =>
    expressionsIn([select_list, group_expressions, having, qualify, modifiers]),
  );
  // The parser copies the `x` of `CASE x WHEN`, which one WHEN may read as a time and another as text.
  const taken = new Set([...outputs, ...others.filter((node) => node.value)].map((node) => node.query_location));
  return zoned
    .filter((node) => !taken.has(node.query_location))
    .flatMap((node) => select.tokensAt(node, 1).filter((token) => tokenValue(token) === stringOf(node)));
}

/** The query with those times in UTC. A parameter changes only if that is all that it is used for. */
export async function withEvidentTimesInUtc(
  duckdb: DuckDB,
  select: Select,
  given: readonly Parameter[],
  kinds: Kinds,
): Promise<{ select: Select; parameters: readonly Parameter[] }> {
  const times = new Set(select.expressions.flatMap((node) => readAsTimes(node, kinds)));
  const others = select.expressions.filter((node) => !times.has(node));
  const asText = new Set(others.map(({ identifier }) => Number(identifier) - 1));
  const asTime = new Set([...times].map(({ identifier }) => Number(identifier) - 1));
  const isTime = (index: number): boolean => asTime.has(index) && !asText.has(index);
  const tokens = literalTokens(select, times, others);
  const values = await inUtc(duckdb, [
    ...given.map((value, index) => (isTime(index) ? value : null)),
    ...tokens.map(tokenValue),
  ]);
  const edits = tokens.map((token, index) => ({ ...token, text: literal(String(values[given.length + index])) }));
  return {
    select: await select.edited(duckdb, edits),
    parameters: given.map((value, index) => (isTime(index) ? (values[index] as Parameter) : value)),
  };
}
