// absolute_error, relative_error, lower_bound and upper_bound take the alias of an aggregate, or the aggregate itself.

import { invalid, present, shown } from '../../common/errors.ts';
import type { DuckDB } from '../../duckdb/duckdb.ts';
import { namesToKeep } from '../../sql/column-names.ts';
import { renderExpressions } from '../../sql/render.ts';
import type { Select } from '../../sql/select.ts';
import { splice } from '../../sql/splice.ts';
import { type Expression, ownExpressions, type QueryNode, sqlFold } from '../../sql/tree.ts';

type Formula = (value: string, margin: string) => string;

export const relativeError: Formula = (value, margin) =>
  `CASE WHEN ${margin} = 0 THEN 0 ELSE ${margin} / abs(${value}) END`;

const FORMULAS = new Map<string, Formula>([
  ['absolute_error', (_, margin) => margin],
  ['relative_error', relativeError],
  ['lower_bound', (value, margin) => `${value} - ${margin}`],
  ['upper_bound', (value, margin) => `${value} + ${margin}`],
]);

const isErrorCall = ({ class: kind, function_name: name = '' }: Expression): boolean =>
  kind === 'FUNCTION' && FORMULAS.has(name);

export const errorCalls = (node: QueryNode): Expression[] => ownExpressions(node).filter(isErrorCall);

export const mayCallErrorFunction = (sql: string): boolean => /_(error|bound)"?\s*\(/i.test(sql);

/** A double. It holds the value even where it has no use for it, since that makes it an aggregate for GROUP BY ALL. */
export const errorSql = (call: Expression, value: string, margin: string): string =>
  `CAST(CASE WHEN ${value} IS NOT NULL THEN ${present(FORMULAS.get(call.function_name ?? ''))(`CAST(${value} AS DOUBLE)`, margin)} END AS DOUBLE)`;

/** A copy of the query in which each of these functions has the aggregate itself for its argument. */
export async function withAliasesResolved(duckdb: DuckDB, select: Select): Promise<QueryNode> {
  const { root } = select;
  if (errorCalls(root).length === 0) return root;
  const copy = structuredClone(root);
  for (const [item, alias] of await namesToKeep(duckdb, select, copy, isErrorCall)) Object.assign(item, { alias });
  for (const call of errorCalls(copy)) {
    const [argument, more] = call.children ?? [];
    if (!argument || more) throw invalid(`${call.function_name} takes one argument: the alias of a count, sum or avg`);
    if (!argument.column_names) continue;
    const name = argument.column_names.join('.');
    const item = copy.select_list?.find(({ alias = '' }) => sqlFold(alias) === sqlFold(name));
    if (!item || ownExpressions(item).some(isErrorCall))
      throw invalid(`${call.function_name} takes the alias of a count, sum or avg, and ${shown(name)} is none`);
    // A `sample_` alias stays, since it says what the aggregate means.
    Object.assign(call, { children: [{ ...structuredClone(item), alias: /^sample_/i.test(name) ? name : undefined }] });
  }
  return copy;
}

/** The query for an exact run, where every margin is zero. */
export async function withoutErrors(duckdb: DuckDB, select: Select): Promise<string> {
  const root = await withAliasesResolved(duckdb, select);
  const calls = errorCalls(root);
  const aggregates = calls.flatMap(({ children = [] }) => children);
  const values = await renderExpressions(duckdb, aggregates);
  const texts = new Map(calls.map((call, index) => [call, errorSql(call, `(${values[index]})`, '0')]));
  return splice(duckdb, select, { root, texts, asWritten: true });
}
