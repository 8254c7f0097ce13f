// The commonest place for a time with an offset needs no binder: a literal or parameter in a WHERE that is cast to a
// timestamp, or compared with a timestamp column.
import type { DuckDB } from '../../duckdb/duckdb.ts';
import { literal } from '../../duckdb/sql-text.ts';
import { isRowNode } from '../../sql/known.ts';
import type { Parameter } from '../../sql/parameters.ts';
import type { Select } from '../../sql/select.ts';
import { tokenValue } from '../../sql/tokens.ts';
import { type Expression, operandsIn, ownExpressions, stringOf } from '../../sql/tree.ts';
import type { Suspects } from './suspects.ts';
import { inUtc, isZoned } from './zoned-text.ts';

function readAsTimes(node: Expression, suspects: Suspects): Expression[] {
  if (!isRowNode(node)) return [];
  if (node.child && node.cast_type?.id === 'TIMESTAMP') return [node.child];
  const operands = node.type.startsWith('COMPARE_') ? operandsIn(node) : [];
  return operands.some(suspects.isTimestampColumn) ? operands : [];
}

/** The query with those times in UTC. A parameter changes only if that is all that it is used for. */
export async function withFiltersInUtc(
  duckdb: DuckDB,
  select: Select,
  parameters: readonly Parameter[],
  suspects: Suspects,
): Promise<{ select: Select; parameters: readonly Parameter[] }> {
  // Only the outermost WHERE is sure to be in no column's name and no group's key.
  const filter = ownExpressions(select.root.where_clause ?? {});
  const times = new Set(filter.flatMap((node) => readAsTimes(node, suspects)));
  // The parser copies the `x` of `CASE x WHEN`, which one WHEN may read as a time and another as text.
  if (filter.some((node) => node.class === 'CASE')) return { select, parameters };
  const asOther = new Set(select.expressions.filter((node) => !times.has(node)).map(({ identifier }) => identifier));
  const numbers = [...times].flatMap(({ identifier }) =>
    identifier && !asOther.has(identifier) ? Number(identifier) : [],
  );
  const tokens = [...times].flatMap((node) =>
    isZoned(stringOf(node)) ? select.tokensAt(node, 1).filter((token) => tokenValue(token) === stringOf(node)) : [],
  );
  const values = await inUtc(duckdb, [
    ...tokens.map(tokenValue),
    ...numbers.map((number) => parameters[number - 1] ?? null),
  ]);
  const changed = [...parameters];
  for (const [index, number] of numbers.entries()) changed[number - 1] = values[tokens.length + index] as Parameter;
  const edits = tokens.map((token, index) => ({ ...token, text: literal(String(values[index])) }));
  return { select: await select.edited(duckdb, edits), parameters: changed };
}
