import { aliasOf, type Scopes } from './scopes.ts';
import { type Expression, expressionsIn, ownExpressions, type QueryNode, sqlFold, type TableRef } from './tree.ts';

/** `*` or `t.*`, with no EXCLUDE, REPLACE, RENAME or COLUMNS. */
export function isPlainStar(expression: Expression): boolean {
  const isExtra = ([key, value]: [string, unknown]): boolean =>
    !['class', 'type', 'query_location', 'relation_name'].includes(key) &&
    Boolean(Array.isArray(value) ? value.length : value);
  return expression.class === 'STAR' && !Object.entries(expression).some(isExtra);
}

/** The stars and `#1` references of a SELECT itself, not of the queries inside it. */
const wildcardsOf = (node: object): Expression[] =>
  ownExpressions(node).filter((part) => part.class === 'STAR' || part.class === 'POSITIONAL_REFERENCE');

/** The columns that a query can see of each table: those it names anywhere, or all. Erring adds columns. */
export class NeededColumns {
  private readonly scopes: Scopes;
  private readonly names = new Set<string>();
  /** Names that end a reference. One that is a table's alias stands for the whole row. */
  private readonly lastNames = new Set<string>();
  private readonly answers = new Map<TableRef, boolean>();

  constructor(root: QueryNode, scopes: Scopes) {
    this.scopes = scopes;
    for (const { column_names: path = [], function_name: name, ...rest } of expressionsIn(root)) {
      // `a.upper()` is parsed as the function `upper` of a schema `a`.
      const receivers =
        name === undefined
          ? []
          : (['schema', 'catalog'].map((key) => Reflect.get(rest, key)).filter(Boolean) as string[]);
      for (const part of [...path, ...receivers]) this.names.add(sqlFold(part));
      for (const last of [...path.slice(-1), ...receivers.slice(0, 1)]) this.lastNames.add(sqlFold(last));
    }
    for (const table of scopes.places.keys())
      for (const name of table.using_columns ?? []) this.names.add(sqlFold(name));
  }

  includes(table: TableRef, column: string): boolean {
    return this.needsAll(table) || this.names.has(sqlFold(column));
  }

  private needsAll(table: TableRef): boolean {
    const answer = this.answers.get(table) ?? this.decide(table);
    this.answers.set(table, answer);
    return answer;
  }

  private decide(table: TableRef): boolean {
    const place = this.scopes.places.get(table);
    if (!place || table.column_name_alias?.length || this.lastNames.has(aliasOf(table))) return true;
    if (place.joins.some(({ join }) => join.ref_type === 'NATURAL' || join.alias)) return true;
    const { select, joins } = place;
    const wildcards = wildcardsOf(select);
    if (wildcards.length === 0) return false;
    // A lone `SELECT * … WHERE …` hands the question on to whoever reads it.
    const handsOn =
      joins.length === 0 &&
      select.select_list?.length === 1 &&
      wildcards.every((wildcard) => wildcard === select.select_list?.[0] && isPlainStar(wildcard)) &&
      !select.group_sets?.length &&
      select.aggregate_handling === 'STANDARD_HANDLING' &&
      (select.modifiers ?? []).every(({ type }) => type === 'LIMIT_MODIFIER');
    return !handsOn || (this.scopes.readers.get(select)?.some((reader) => this.needsAll(reader)) ?? true);
  }
}
