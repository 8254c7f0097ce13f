// A query reads each dataset as a CTE in front of it, or as a subquery in its place.

import { identifier } from '../duckdb/sql-text.ts';
import { storedColumns } from '../model/definition.ts';
import { STRATUM_COLUMNS } from '../model/sample-columns.ts';
import { sqlType } from '../model/types.ts';
import type { Select } from '../sql/select.ts';
import type { Edit } from '../sql/tokens.ts';
import { emptyCover } from './cover.ts';
import type { PrunedRelation, Relation } from './plan.ts';

/** A SELECT that takes the place of a dataset's own rows. */
export type StandIn = string;

/** Where a row stands. No column's name may start as these do. */
export const LOCATORS = { scan: '"\x01scan"', pos: '"\x01pos"' };

export function redirects(select: Select, relations: readonly Relation[]): Edit[] {
  return relations.flatMap(({ name, tables }) =>
    tables.flatMap((table) => (name.startsWith('#') ? select.redirect(table, identifier(name)) : [])),
  );
}

export function emptyTable(relation: Relation | PrunedRelation): string {
  const { located, snapshot, cover } = relation;
  const { definition } = snapshot.state;
  if (cover) return emptyCover(cover, definition.columns);
  const hidden = 'columns' in relation ? STRATUM_COLUMNS.filter((column) => relation.columns.includes(column)) : [];
  const columns = [...(located ? storedColumns(definition) : definition.columns), ...hidden].map(
    (column) => `CAST(NULL AS ${sqlType(column.type)}) AS ${identifier(column.name)}`,
  );
  const locators = located ? [LOCATORS.scan, LOCATORS.pos].map((name) => `0 AS ${name}`) : [];
  return `SELECT ${[...columns, ...locators].join(', ')} WHERE false`;
}

/** The query over tables that have all their columns and no rows. */
export function overEmptyTables(
  select: Select,
  relations: readonly Relation[],
  edits: readonly Edit[] = [],
  standIns: ReadonlyMap<string, StandIn> = new Map(),
): string {
  const ctes = relations.map((each) => `${identifier(each.name)} AS (${standIns.get(each.name) ?? emptyTable(each)})`);
  return select.assemble(ctes, [...redirects(select, relations), ...edits]);
}
