// The syntax that Filo's shortcuts understand: pruning, pushdown, projections, samples and reuse all ask here first.
// A node of another class or type, or one with a field that is not listed, is unknown, and its query runs as written.
import { AGGREGATES, FIXED_FUNCTIONS, JSON_FUNCTIONS, ROW_FUNCTIONS, readsClock } from './known-functions.ts';
import { type Expression, isBlank, type QueryNode, sqlFold, type TableRef } from './tree.ts';

type Known = readonly [types: RegExp, ...fields: string[]];

/** These map one row's values to a value. */
const ROW_SYNTAX: Record<string, Known | undefined> = {
  CONSTANT: [/^VALUE_CONSTANT$/, 'value'],
  PARAMETER: [/^VALUE_PARAMETER$/, 'identifier'],
  COLUMN_REF: [/^COLUMN_REF$/, 'column_names'],
  CAST: [/^OPERATOR_CAST$/, 'child', 'cast_type', 'try_cast'],
  FUNCTION: [/^FUNCTION$/, 'function_name', 'schema', 'children', 'is_operator'],
  OPERATOR: [
    /^(OPERATOR_(NOT|IS_NULL|IS_NOT_NULL|COALESCE|TRY)|COMPARE_(NOT_)?IN|ARRAY_(EXTRACT|SLICE|CONSTRUCTOR)|STRUCT_EXTRACT)$/,
    'children',
  ],
  COMPARISON: [/^COMPARE_((NOT)?EQUAL|(LESS|GREATER)THAN(OREQUALTO)?|(NOT_)?DISTINCT_FROM)$/, 'left', 'right'],
  BETWEEN: [/^COMPARE_BETWEEN$/, 'input', 'lower', 'upper'],
  CONJUNCTION: [/^CONJUNCTION_(AND|OR)$/, 'children'],
  CASE: [/^CASE_EXPR$/, 'case_checks', 'else_expr'],
};

/** These mean something only where they stand. */
const PLACED_SYNTAX: Record<string, Known | undefined> = {
  FUNCTION: [/^FUNCTION$/, 'function_name', 'schema', 'children', 'is_operator', 'distinct', 'filter', 'order_bys'],
  OPERATOR: [/^(GROUPING_FUNCTION|OPERATOR_UNPACK)$/, 'children'],
  WINDOW: [
    /^WINDOW_/,
    ...['function_name', 'schema', 'children', 'partitions', 'orders', 'arg_orders', 'filter_expr', 'distinct'],
    ...['start', 'end', 'start_expr', 'end_expr', 'offset_expr', 'default_expr', 'ignore_nulls', 'exclude_clause'],
  ],
  LAMBDA: [/^LAMBDA$/, 'lhs', 'expr'],
  COLLATE: [/^COLLATE$/, 'child', 'collation'],
  SUBQUERY: [/^SUBQUERY$/, 'subquery_type', 'subquery', 'child', 'comparison_type'],
  POSITIONAL_REFERENCE: [/^POSITIONAL_REFERENCE$/, 'index'],
  STAR: [
    /^STAR$/,
    ...['relation_name', 'exclude_list', 'qualified_exclude_list', 'replace_list', 'rename_list', 'columns', 'expr'],
  ],
};

const EVERY_NODE = ['class', 'type', 'alias', 'query_location'];

function hasOnly(node: object, fields: readonly unknown[]): boolean {
  for (const key in node)
    if (!EVERY_NODE.includes(key) && !fields.includes(key) && !isBlank(Reflect.get(node, key))) return false;
  return true;
}

const fits = (node: Expression, known: Known | undefined): boolean =>
  known?.[0].test(node.type) === true && hasOnly(node, known);

/** The function that a node calls. Undefined for `a.upper()`, whose first argument the parser takes for a schema. */
export const calledName = ({ function_name: name, schema = 'main', catalog }: Expression): string | undefined =>
  name !== undefined && schema === 'main' && !catalog ? sqlFold(name) : undefined;

/** A call's arguments, with the column that `t.a.f()` is called on. The parser takes that for a catalog and a schema. */
export function argumentsOf({ catalog, schema = 'main', children = [] }: Expression): readonly Expression[] {
  const path = catalog ? [catalog, schema] : [schema];
  return schema === 'main' ? children : [{ class: 'COLUMN_REF', type: 'COLUMN_REF', column_names: path }, ...children];
}

export const isRowFunction = (name: string): boolean => ROW_FUNCTIONS.has(name) || JSON_FUNCTIONS.has(name);

/** Pruning works these functions out in the query's own transaction, so they may read the clock. */
export const isSteady = (name: string): boolean => isRowFunction(name) || readsClock(name);

/** Whether this one node could be worked out anywhere from its operands' values. `allows` tells that of a function. */
export const isRowNode = (node: Expression, allows: (name: string) => boolean = isRowFunction): boolean =>
  fits(node, ROW_SYNTAX[node.class]) && (node.class !== 'FUNCTION' || allows(calledName(node) ?? ''));

/** Whether this one node gives the same values for the same rows. */
export function isKnownNode(node: Expression): boolean {
  if (!fits(node, ROW_SYNTAX[node.class]) && !fits(node, PLACED_SYNTAX[node.class])) return false;
  const name = calledName(node) ?? '';
  return node.function_name === undefined || isRowFunction(name) || FIXED_FUNCTIONS.has(name) || AGGREGATES.has(name);
}

/** Whether this one node shows a table's columns only by their names, or as a star or a position. */
export const isKnownClass = (node: Expression): boolean => node.class in ROW_SYNTAX || node.class in PLACED_SYNTAX;

/** `*` or `t.*`, with no EXCLUDE, REPLACE, RENAME or COLUMNS. */
export const isPlainStar = (node: Expression): boolean => node.class === 'STAR' && hasOnly(node, ['relation_name']);

const SELECT_FIELDS = [
  ...['cte_map', 'select_list', 'from_table', 'where_clause', 'group_expressions', 'group_sets', 'aggregate_handling'],
  ...['having', 'qualify', 'modifiers'],
];

/** A SELECT of the usual clauses. USING SAMPLE is not among them. */
export const isKnownSelect = (node: QueryNode): boolean =>
  node.type === 'SELECT_NODE' &&
  hasOnly(node, SELECT_FIELDS) &&
  /^(STANDARD_HANDLING|FORCE_AGGREGATES)$/.test(node.aggregate_handling ?? '') &&
  (node.modifiers ?? []).every(({ type }) => /^(DISTINCT|ORDER|LIMIT|LIMIT_PERCENT)_MODIFIER$/.test(type));

/** A table or subquery that gives all its rows, and its columns under their own names. */
export const isKnownTable = (table: TableRef): boolean =>
  /^(BASE_TABLE|SUBQUERY)$/.test(table.type) &&
  hasOnly(table, ['catalog_name', 'schema_name', 'table_name', 'at_clause', 'subquery']);

/** A join with no alias, whose pairs depend on the two rows alone: not ASOF or POSITIONAL. */
export const isKnownJoin = (join: TableRef): boolean =>
  !join.alias &&
  /^(REGULAR|CROSS|NATURAL)$/.test(join.ref_type ?? '') &&
  hasOnly(join, ['left', 'right', 'condition', 'join_type', 'ref_type', 'using_columns', 'is_implicit']);
