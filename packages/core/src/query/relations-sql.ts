// A query reads each dataset as a CTE in front of it, or as a subquery in its place.

import { AS_NAMED, type Scan, scanSql } from '../chunks/scan.ts';
import { identifier } from '../duckdb/sql-text.ts';
import { storedColumns } from '../model/definition.ts';
import { sqlType } from '../model/types.ts';
import { coverSql, emptyCover } from '../projections/aggregate.ts';
import { preferCopy } from '../reuse/copies.ts';
import { STRATUM_COLUMNS, sampleSql } from '../samples/sample-rows.ts';
import type { Select } from '../sql/select.ts';
import type { Edit } from '../sql/tokens.ts';
import type { Plan, PrunedRelation, Relation } from './plan.ts';
import { planScans } from './table-scan.ts';

/** A SELECT that takes the place of a dataset's own rows. */
export type StandIn = string;

/** Where a row stands. No column's name may start as these do. */
export const LOCATORS = { scan: '"\x01scan"', pos: '"\x01pos"' };

function redirects(select: Select, relations: readonly Relation[]): Edit[] {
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

/**
 * Fetches what the plan needs and returns SQL that DuckDB can run, with each relation's scans.
 * `fenced` keeps the query's own expressions from ever seeing a dead row, at some cost in speed.
 */
export async function materialize(
  { session: { job }, select, relations }: Plan,
  standIns: ReadonlyMap<string, StandIn>,
  fenced: boolean,
): Promise<{ sql: string; scans: Scan[][] }> {
  const built = await Promise.all(
    relations.map(async (relation) => {
      const { name, snapshot, predicate, columns, located, share, sample, cover } = relation;
      const fence = (sql: string): string => (fenced ? `FROM (${sql}) OFFSET 0` : sql);
      const standIn = sample ? await sampleSql(job, snapshot.state, sample, columns) : standIns.get(name);
      if (standIn) return { relation, scans: [], sql: fence(standIn) };
      const planned = await planScans(job, snapshot.state, predicate, fenced, share);
      if (cover) return { relation, scans: [], sql: await coverSql(job, cover, planned, columns) };
      const scans = located ? planned : await Promise.all(planned.map((scan) => preferCopy(job, scan, columns)));
      const naming = located ? { ...AS_NAMED, locators: LOCATORS } : AS_NAMED;
      return { relation, scans, sql: fence(await scanSql(job, scans, columns, naming)) };
    }),
  );
  const ctes: string[] = [];
  const edits = built.flatMap(({ relation, sql }) => {
    const [table, other] = relation.tables;
    // DuckDB copies a CTE's plan to inline it, which is a seventh of a small query's time.
    if (table && !other && select.isOnlyFrom(table)) return select.redirect(table, `(${sql})`);
    ctes.push(`${identifier(relation.name)} AS NOT MATERIALIZED (${sql})`);
    return redirects(select, [relation]);
  });
  return { sql: select.assemble(ctes, edits), scans: built.map(({ scans }) => scans) };
}
