// Writes syntax trees back to SQL. DuckDB's own text does not always mean what its tree did, so each text is parsed
// again, and is used only if that gives the same tree.

import { FiloError, present } from '../common/errors.ts';
import type { DuckDB } from '../duckdb/duckdb.ts';
import { withPoint } from '../schema/scalar.ts';
import { sameTree } from './same-tree.ts';
import { constant, constantText, type Expression, isExpression, type QueryNode, readTree, serialized } from './tree.ts';

/** A shortcut that meets this takes the plain path. */
export class Unwritable extends FiloError {
  constructor(sql: string) {
    super('invalid', `Filo must rewrite this query, and cannot without changing its meaning: ${sql.slice(0, 200)}`);
  }
}

/** Undefined in the place of a rewrite that could not be written. */
export const unlessUnwritable = (error: unknown): undefined => {
  if (!(error instanceof Unwritable)) throw error;
};

type Replace = (node: object) => object;

/** The digits of a decimal, which the tree holds without its point. */
export const decimalText = (node: Expression): string =>
  withPoint(constantText(node) ?? '', node.value?.type.type_info?.scale ?? 0);

/** A number's bare text may be read as another type: `1e0` would come back as a decimal, and `2.` as an integer. */
function keepingType(node: object): object {
  if (!isExpression(node) || node.class !== 'CONSTANT' || !node.value) return node;
  const { type } = node.value;
  const cast = (text: string): Expression => ({
    class: 'CAST',
    type: 'OPERATOR_CAST',
    alias: node.alias,
    child: constant(text),
    cast_type: type,
  });
  if (type.id === 'DOUBLE') return cast(String(Number(constantText(node))));
  if (type.id !== 'DECIMAL') return node;
  const text = decimalText(node);
  return text.includes('.') && text.replace(/\D/g, '').length === type.type_info?.width ? node : cast(text);
}

function mapTree(node: unknown, replace: Replace): unknown {
  if (typeof node !== 'object' || node === null) return node;
  if (Array.isArray(node)) return node.map((item) => mapTree(item, replace));
  const fields: Record<string, unknown> = { ...replace(node) };
  for (const key in fields) fields[key] = mapTree(fields[key], replace);
  return fields;
}

const statementJson = (node: unknown): string =>
  JSON.stringify({ statements: [{ node }] }).replace(/\{"#":"([^"]+)"\}/g, '$1');

async function render(duckdb: DuckDB, queries: readonly object[], replace: Replace): Promise<string[]> {
  const trees = queries.map((query) => mapTree(query, (node) => keepingType(replace(node))));
  const rows = await duckdb.rowsFor(
    `SELECT sql, ${serialized('sql')} FROM (SELECT json_deserialize_sql(unnest($1::VARCHAR[])) AS sql)`,
    trees.map(statementJson),
  );
  return rows.map(([sql, json], index) => {
    if (!sameTree(trees[index], readTree(String(json)).statements?.[0]?.node)) throw new Unwritable(String(sql));
    return String(sql);
  });
}

/** SQL text for a query. `replace` may swap any part of the tree on the way. */
export async function renderQuery(duckdb: DuckDB, query: QueryNode, replace: Replace = (it) => it): Promise<string> {
  return present((await render(duckdb, [query], replace))[0]);
}

const selecting = (expression: Expression): object => ({
  type: 'SELECT_NODE',
  cte_map: {},
  select_list: [{ ...expression, alias: undefined }],
  from_table: { type: 'EMPTY' },
  aggregate_handling: 'STANDARD_HANDLING',
});

const withoutSelect = (sql: unknown): string => String(sql).slice('SELECT '.length);

/** SQL text for expressions, without their aliases. */
export async function renderExpressions(
  duckdb: DuckDB,
  expressions: readonly Expression[],
  replace: (expression: Expression) => Expression = (same) => same,
): Promise<string[]> {
  if (expressions.length === 0) return [];
  const texts = await render(duckdb, expressions.map(selecting), (node) => (isExpression(node) ? replace(node) : node));
  return texts.map(withoutSelect);
}

/** What DuckDB calls the columns of these expressions. Such text is for people to read, not to be run. */
export async function expressionNames(duckdb: DuckDB, expressions: readonly Expression[]): Promise<string[]> {
  if (expressions.length === 0) return [];
  const trees = expressions.map((expression) => statementJson(selecting(expression)));
  const rows = await duckdb.rowsFor('SELECT json_deserialize_sql(unnest($1::VARCHAR[]))', trees);
  return rows.map(([sql]) => withoutSelect(sql));
}
