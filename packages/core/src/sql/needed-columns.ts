import { isKnownClass, isKnownJoin, isKnownSelect, isKnownTable, isPlainStar } from './known.ts';
import { aliasOf, type Scopes } from './scopes.ts';
import { type Expression, ownExpressions, sqlFold, type TableRef } from './tree.ts';

const isWildcard = (node: Expression): boolean => node.class === 'STAR' || node.class === 'POSITIONAL_REFERENCE';

/** The stars and `#1` references of a SELECT itself, not of the queries inside it. */
const wildcardsOf = (node: object): Expression[] => ownExpressions(node).filter(isWildcard);

/** The columns that a query can see of each table: those it names anywhere, or all. In doubt, it has more. */
export class NeededColumns {
  private readonly names = new Set<string>();
  /** Names that end a reference. One that is a table's alias stands for the whole row. */
  private readonly lastNames = new Set<string>();
  private readonly answers = new Map<TableRef, boolean>();

  /** Syntax that is not known may show any column. */
  private readonly isUnderstood: boolean;
  private readonly hasWildcards: boolean;

  constructor(
    expressions: readonly Expression[],
    private readonly scopes: Scopes,
  ) {
    this.isUnderstood = expressions.every(isKnownClass);
    this.hasWildcards = expressions.some(isWildcard);
    for (const { column_names: path = [], schema, catalog, relation_name: starred } of expressions) {
      // `a.upper()` is parsed as the function `upper` of a schema `a`, and `a.*` may spread a struct.
      for (const part of [...path, schema, catalog, starred]) if (part) this.names.add(sqlFold(part));
      for (const last of [path.at(-1), schema]) if (last) this.lastNames.add(sqlFold(last));
    }
    for (const table of scopes.places.keys())
      for (const name of table.using_columns ?? []) this.names.add(sqlFold(name));
  }

  includes(table: TableRef, column: string): boolean {
    return this.needsAll(table) || this.names.has(sqlFold(column));
  }

  /** Whether the query may see columns that it does not name. */
  needsAll(table: TableRef): boolean {
    const answer = this.answers.get(table) ?? this.decide(table);
    this.answers.set(table, answer);
    return answer;
  }

  private decide(table: TableRef): boolean {
    const place = this.scopes.places.get(table);
    const isKnown = this.isUnderstood && isKnownTable({ ...table, sample: undefined });
    if (!place || !isKnown || this.lastNames.has(aliasOf(table))) return true;
    // ASOF and POSITIONAL change which rows are paired, and not which columns show.
    const showsNamed = (join: TableRef): boolean =>
      isKnownJoin(/^(ASOF|POSITIONAL)$/.test(join.ref_type ?? '') ? { ...join, ref_type: 'REGULAR' } : join);
    if (place.joins.some(({ join }) => join.ref_type === 'NATURAL' || !showsNamed(join))) return true;
    const { select, joins } = place;
    const wildcards = this.hasWildcards ? wildcardsOf(select) : [];
    if (wildcards.length === 0) return false;
    // A lone `SELECT * … WHERE …` needs only the columns that its readers need.
    const handsOn =
      joins.length === 0 &&
      isKnownSelect(select) &&
      select.select_list?.length === 1 &&
      wildcards.every((wildcard) => wildcard === select.select_list?.[0] && isPlainStar(wildcard)) &&
      !select.group_sets?.length &&
      select.aggregate_handling === 'STANDARD_HANDLING' &&
      (select.modifiers ?? []).every(({ type }) => type === 'LIMIT_MODIFIER');
    return !handsOn || (this.scopes.readers.get(select)?.some((reader) => this.needsAll(reader)) ?? true);
  }
}
