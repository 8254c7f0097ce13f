// A query reads each dataset as a CTE in front of it, or as a subquery in its place.

import { identifier } from '../duckdb/sql-text.ts';
import { type Column, storedColumns } from '../schema/definition.ts';
import { sqlType } from '../schema/types.ts';
import type { Edit } from '../sql/edits.ts';
import { isOnlyFrom, redirect } from '../sql/redirect.ts';
import type { Select } from '../sql/select.ts';
import type { Bound, Relation } from './plan.ts';

/** Where a row stands. No column's name may start as these do. */
export const LOCATORS = { scan: '"\x01scan"', pos: '"\x01pos"' };

/** Edits that make the query read each relation's rows from the SELECT that `sqlOf` gives. */
export function readingFrom<T extends Relation>(
  select: Select,
  relations: readonly T[],
  sqlOf: (relation: T) => string,
): Edit[] {
  const ctes: string[] = [];
  const edits = relations.flatMap((relation) => {
    const { name, tables, dataset } = relation;
    const [first, second] = tables;
    // DuckDB copies a CTE's plan to inline it, which is a seventh of a small query's time. And it finds a PIVOT's values
    // with statements of their own, which do not see every CTE.
    const inPlace = select.pivots || (first && !second && isOnlyFrom(select, first));
    if (!inPlace) ctes.push(`${identifier(name)} AS NOT MATERIALIZED (${sqlOf(relation)})`);
    const source = inPlace ? `(${sqlOf(relation)})` : name.startsWith('#') ? identifier(name) : undefined;
    return tables.flatMap((table) => redirect(select, table, dataset.database, source));
  });
  return [...select.reading(ctes), ...edits];
}

/** The relation's rows, with their timestamps as the query is to see them. */
export function withTimeTypes({ isZoned }: Relation, columns: readonly Column[], sql: string): string {
  const times = isZoned ? columns.filter(({ type }) => type === 'timestamp').map(({ name }) => identifier(name)) : [];
  const casts = times.map((name) => `CAST(${name} AS TIMESTAMPTZ) AS ${name}`);
  return casts.length > 0 ? `SELECT * REPLACE (${casts}) FROM (${sql})` : sql;
}

/** The table's own columns, and any that are `hidden`, with no rows. */
export function emptyTable(relation: Relation, hidden: readonly Column[] = []): string {
  const { located, snapshot } = relation;
  const { definition } = snapshot.state;
  const columns = [...(located ? storedColumns(definition) : definition.columns), ...hidden].map(
    (column) => `CAST(NULL AS ${sqlType(column.type)}) AS ${identifier(column.name)}`,
  );
  const locators = located ? [LOCATORS.scan, LOCATORS.pos].map((name) => `0 AS ${name}`) : [];
  return withTimeTypes(relation, definition.columns, `SELECT ${[...columns, ...locators].join(', ')} WHERE false`);
}

/** The query over tables that have all their columns and no rows. */
export const overEmptyTables = ({ select, relations }: Bound): string =>
  select.assemble(readingFrom(select, relations, (each) => each.replacement?.emptySql(each) ?? emptyTable(each)));
