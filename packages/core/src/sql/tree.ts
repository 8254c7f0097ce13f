// The parts of DuckDB's JSON syntax tree that Filo reads.

import { invalid, tooLarge } from '../common/errors.ts';
import type { DuckDB } from '../duckdb/duckdb.ts';
import { reasonOf } from '../duckdb/faults.ts';
import { SyntaxFault } from './faults.ts';

/** A number that `JSON.parse` would round or refuse, or that `JSON.stringify` would write as an integer, kept as its text. */
interface ExactNumber {
  readonly '#': string;
}

interface WideInteger {
  readonly upper: number | ExactNumber;
  readonly lower: number | ExactNumber;
}

export interface CastType {
  readonly id: string;
  readonly type_info?: {
    readonly alias?: string;
    readonly width?: number;
    readonly scale?: number;
    readonly child_type?: CastType;
    readonly child_types?: readonly { readonly first?: string; readonly second: CastType }[];
  };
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
  readonly catalog?: string;
  readonly relation_name?: string;
  readonly distinct?: boolean;
  readonly filter?: Expression;
  readonly order_bys?: Modifier;
  readonly export_state?: boolean;
  readonly identifier?: string;
  readonly value?: {
    readonly type: CastType;
    readonly is_null: boolean;
    readonly value?: string | number | boolean | ExactNumber | WideInteger;
  };
  readonly cast_type?: CastType;
  readonly try_cast?: boolean;
  readonly children?: readonly Expression[];
  readonly subquery?: object;
  readonly case_checks?: readonly { readonly when_expr: Expression }[];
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

interface Modifier {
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
export const sqlFold = (name: string): string =>
  name.toLowerCase() === name ? name : name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());

export const isExpression = (node: object): node is Expression => 'class' in node;

/** Whether a field of a node says no more than leaving it out would. */
export function isBlank(field: unknown): boolean {
  if (typeof field !== 'object' || field === null) return field === undefined || field === false || field === '';
  if (Array.isArray(field)) return field.length === 0;
  return Object.values(field).every((inner) => inner === 'ORDER_MODIFIER' || isBlank(inner));
}

export const isNode = (field: unknown): field is object => typeof field === 'object' && field !== null;

export function childrenOf(node: object): object[] {
  // A long list is mostly constants, which hold only their value.
  if ((node as Partial<Expression>).class === 'CONSTANT') return [];
  return (Array.isArray(node) ? node : Object.values(node)).filter(isNode);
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

/** An expression for the tree of a SQL text, as JSON of the form described here. */
export const serialized = (sql: string): string =>
  `json_serialize_sql(${sql}, skip_null := true, skip_default := true)`;

const INEXACT = /("(?:value|upper|lower)":)(-?(?:\d{16,}|\d+[.eE][\d.eE+-]+|Infinity)|NaN)(?=[,}])/g;

export function readTree(json: string): {
  position?: string;
  error_message?: string;
  statements?: { node: QueryNode }[];
} {
  return JSON.parse(json.replace(INEXACT, '$1{"#":"$2"}'));
}

export async function parseSelect(duckdb: DuckDB, sql: string): Promise<QueryNode> {
  const tree = readTree(await duckdb.textOf(`SELECT ${serialized('$1::VARCHAR')}`, sql));
  if (tree.error_message?.startsWith('Only SELECT')) throw new NotOneSelect();
  if (tree.error_message?.startsWith('Max expression depth'))
    throw tooLarge('the SQL nests expressions more than 1000 deep');
  if (!tree.statements) {
    const message = tree.error_message ?? 'syntax error';
    if (tree.position === undefined) throw invalid(message, reasonOf(message));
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

const numberText = (number: string | number | boolean | ExactNumber): string =>
  typeof number === 'object' ? number['#'] : String(number);

/** A decimal comes without its point. */
export function constantText(node: Expression): string | undefined {
  const value = node.value?.value;
  if (typeof value !== 'object' || '#' in value) return value === undefined ? undefined : numberText(value);
  return 'upper' in value ? String((BigInt(numberText(value.upper)) << 64n) + BigInt(numberText(value.lower))) : '';
}

/** The value of a string literal. */
export const stringOf = (node: Expression | undefined): string | undefined =>
  node?.value?.type.id === 'VARCHAR' ? constantText(node) : undefined;

/** The expressions right under one, but for those of a subquery. */
export function operandsIn(node: object): Expression[] {
  const found: Expression[] = [];
  for (const child of childrenOf(node)) {
    if (isExpression(child)) found.push(child);
    else if (!('cte_map' in child)) for (const operand of operandsIn(child)) found.push(operand);
  }
  return found;
}

/** Every SELECT in and under a node, outermost first. */
export function selectsIn(node: object, found: QueryNode[] = []): QueryNode[] {
  if ('select_list' in node) found.push(node as QueryNode);
  for (const child of childrenOf(node)) selectsIn(child, found);
  return found;
}

export const selectItems = (node: object): Expression[] =>
  selectsIn(node).flatMap(({ select_list: items = [] }) => items);
