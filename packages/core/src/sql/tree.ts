// The parts of DuckDB's JSON syntax tree that Filo reads.

import { listValue } from '@duckdb/node-api';
import type { DuckDB } from '../duckdb/duckdb.ts';
import { invalid, tooLarge } from '../errors.ts';
import { SyntaxFault } from './faults.ts';

/** A number that `JSON.parse` would round or refuse, kept as its text. */
export interface ExactNumber {
  readonly '#': string;
}

export interface CastType {
  readonly id: string;
  readonly type_info?: { readonly child_type?: CastType };
}

export interface Expression {
  readonly class: string;
  readonly type: string;
  readonly alias?: string;
  /** In bytes of UTF-8. */
  readonly query_location?: number;
  readonly column_names?: readonly string[];
  readonly function_name?: string;
  readonly schema?: string;
  readonly distinct?: boolean;
  readonly filter?: Expression;
  readonly order_bys?: Modifier;
  readonly export_state?: boolean;
  readonly identifier?: string;
  readonly value?: {
    readonly type: { readonly id: string };
    readonly is_null: boolean;
    readonly value?: string | number | ExactNumber;
  };
  readonly cast_type?: CastType;
  readonly children?: readonly Expression[];
  readonly subquery?: object;
  readonly child?: Expression;
  readonly left?: Expression;
  readonly right?: Expression;
  readonly input?: Expression;
  readonly lower?: Expression;
  readonly upper?: Expression;
}

export interface TableRef {
  readonly type: string;
  readonly alias?: string;
  readonly query_location?: number;
  readonly catalog_name?: string;
  readonly schema_name?: string;
  readonly table_name?: string;
  readonly column_name_alias?: readonly string[];
  readonly at_clause?: { readonly unit: string; readonly expr: Expression };
  readonly sample?: object;
  /** The rows of a VALUES list. */
  readonly values?: readonly (readonly Expression[])[];
  readonly function?: Expression;
  readonly subquery?: { readonly node: QueryNode };
  readonly query?: QueryNode;
  readonly left?: TableRef;
  readonly right?: TableRef;
  readonly join_type?: string;
  readonly ref_type?: string;
  readonly condition?: Expression;
  readonly using_columns?: readonly string[];
}

export interface Cte {
  readonly key: string;
  readonly value: { readonly query: { readonly node: QueryNode }; readonly aliases?: readonly string[] };
}

export interface Modifier {
  readonly type: string;
  readonly orders?: readonly { readonly type: string; readonly null_order: string; readonly expression: Expression }[];
  readonly distinct_on_targets?: readonly Expression[];
  readonly limit?: Expression;
  readonly offset?: Expression;
}

export interface QueryNode {
  readonly type: string;
  readonly cte_map?: { readonly map?: readonly Cte[] };
  readonly modifiers?: readonly Modifier[];
  readonly select_list?: readonly Expression[];
  readonly from_table?: TableRef;
  readonly where_clause?: Expression;
  readonly group_expressions?: readonly Expression[];
  readonly having?: Expression;
  readonly group_sets?: readonly (readonly number[])[];
  readonly aggregate_handling?: string;
  readonly qualify?: Expression;
  readonly sample?: object;
  readonly cte_name?: string;
}

/** DuckDB matches names without regard to case in ASCII only. */
export const sqlFold = (name: string): string => name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());

export const isExpression = (node: object): node is Expression => 'class' in node;

export function childrenOf(node: object): object[] {
  const children: object[] = [];
  for (const child of Array.isArray(node) ? node : Object.values(node))
    if (typeof child === 'object' && child !== null) children.push(child);
  return children;
}

/** Every expression in and under a node, through subqueries too. */
export function expressionsIn(node: object, found: Expression[] = []): Expression[] {
  if (isExpression(node)) found.push(node);
  for (const child of childrenOf(node)) expressionsIn(child, found);
  return found;
}

/** The same, but not those of the queries inside it. */
export function ownExpressions(node: object, found: Expression[] = []): Expression[] {
  if (isExpression(node)) found.push(node);
  for (const child of childrenOf(node)) if (!('cte_map' in child)) ownExpressions(child, found);
  return found;
}

export class NotOneSelect extends Error {}

export async function parseSelect(duckdb: DuckDB, sql: string): Promise<QueryNode> {
  const json = await duckdb.textOf(
    'SELECT json_serialize_sql($1::VARCHAR, skip_null := true, skip_default := true)',
    sql,
  );
  const exact = json.replace(/("(?:value|upper|lower)":)(-?(?:\d{16,}|Infinity)|NaN)(?=[,}])/g, '$1{"#":"$2"}');
  const tree: { position?: string; error_message?: string; statements?: { node: QueryNode }[] } = JSON.parse(exact);
  if (tree.error_message?.startsWith('Only SELECT')) throw new NotOneSelect();
  if (tree.error_message?.startsWith('Max expression depth'))
    throw tooLarge('the SQL nests expressions more than 1000 deep');
  if (!tree.statements) {
    const message = tree.error_message ?? 'syntax error';
    if (tree.position === undefined) throw invalid(message);
    // DuckDB counts code points.
    throw new SyntaxFault(message, sql, [...sql].slice(0, Number(tree.position)).join('').length);
  }
  if (tree.statements.length !== 1 || !tree.statements[0]) throw new NotOneSelect();
  return tree.statements[0].node;
}

export const constant = (text: string): Expression => ({
  class: 'CONSTANT',
  type: 'VALUE_CONSTANT',
  value: { type: { id: 'VARCHAR' }, is_null: false, value: text },
});

export function constantText({ value }: Expression): string | undefined {
  return typeof value?.value === 'object' ? value.value['#'] : value?.value?.toString();
}

type Replace = (node: object) => object;

async function render(
  duckdb: DuckDB,
  queries: readonly object[],
  replace: Replace,
  asNames = false,
): Promise<string[]> {
  const rewrite = (_: string, given: unknown): unknown => {
    if (typeof given !== 'object' || given === null) return given;
    const node = replace(given);
    if (!isExpression(node) || node.class !== 'CONSTANT' || node.value?.type.id !== 'DOUBLE') return node;
    const { value } = node.value;
    // JSON would write a whole double as an integer.
    if (asNames)
      return {
        ...node,
        value: { ...node.value, value: typeof value === 'number' ? { '#': value.toExponential() } : value },
      };
    // A bare double would be read back as a decimal.
    const child = constant(constantText(node) ?? '');
    return { class: 'CAST', type: 'OPERATOR_CAST', alias: node.alias, child, cast_type: { id: 'DOUBLE' } };
  };
  const statements = queries.map((node) =>
    JSON.stringify({ statements: [{ node }] }, rewrite).replace(/\{"#":"([^"]+)"\}/g, '$1'),
  );
  const rows = await duckdb.rows('SELECT json_deserialize_sql(unnest($1))', [listValue(statements)]);
  return rows.map(([text]) => String(text));
}

/** SQL text for a query. `replace` may swap any part of the tree on the way. */
export async function renderQuery(
  duckdb: DuckDB,
  query: QueryNode,
  replace: Replace = (same) => same,
): Promise<string> {
  return (await render(duckdb, [query], replace)).join();
}

/** SQL text for expressions, without their aliases. `asNames` gives what DuckDB calls their columns instead. */
export async function renderExpressions(
  duckdb: DuckDB,
  expressions: readonly Expression[],
  replace: (expression: Expression) => Expression = (same) => same,
  asNames = false,
): Promise<string[]> {
  if (expressions.length === 0) return [];
  const queries = expressions.map((expression) => ({
    type: 'SELECT_NODE',
    cte_map: {},
    select_list: [{ ...expression, alias: undefined }],
    from_table: { type: 'EMPTY' },
    aggregate_handling: 'STANDARD_HANDLING',
  }));
  const texts = await render(duckdb, queries, (node) => (isExpression(node) ? replace(node) : node), asNames);
  return texts.map((text) => text.slice('SELECT '.length));
}
