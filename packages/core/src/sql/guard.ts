// A query may read datasets, its own CTEs and the table functions below, and nothing else. DuckDB's settings
// are locked as well, but they alone would still let a query read the cache.
import { invalid, need, shown } from '../common/errors.ts';
import { type Expression, sqlFold, type TableRef } from './tree.ts';

const TABLE_FUNCTIONS = ['range', 'generate_series', 'unnest', 'repeat', 'repeat_row', 'json_each', 'json_tree'];

/** These read or change the engine's own state, or would show the SQL that Filo generates. */
const FORBIDDEN_FUNCTION =
  /^(current_(setting|query|query_id|connection_id|transaction_id)|txid_current|get(variable|env|_block_size)|in_search_path|json_serialize_plan|nextval|currval|setseed|sleep_ms|stats|write_log|format_type|pg_get_.*|pg_sleep|duckdb_.*|__internal.*)$/;

const HARMLESS_TABLES = new Set(['EMPTY', 'JOIN', 'SUBQUERY', 'EXPRESSION_LIST', 'PIVOT', 'BASE_TABLE']);

export function checkExpression({ function_name: name }: Expression): void {
  if (name !== undefined && FORBIDDEN_FUNCTION.test(sqlFold(name)))
    throw invalid(`the function ${name} is not allowed`, 'not_allowed');
}

export function checkTable(table: TableRef): void {
  if (table.type === 'TABLE_FUNCTION') {
    const name = table.function?.function_name ?? '';
    const fault = `${shown(name)} is not allowed: SQL reads datasets and ${TABLE_FUNCTIONS.join(', ')}`;
    need(TABLE_FUNCTIONS.includes(sqlFold(name)), `the table function ${fault}`, 'not_allowed');
  } else if (!HARMLESS_TABLES.has(table.type) && !(table.type === 'SHOW_REF' && table.query))
    throw invalid('this kind of table is not allowed inside a query', 'not_allowed');
}

/** DuckDB opens a file for a table name that it cannot resolve and that ends like one. No CTE may pass for that. */
export function checkCteName(name: string): void {
  if (/[.#]/.test(name)) throw invalid(`the name of a CTE cannot hold "." or "#": ${shown(name)}`);
}
