// Partial aggregation. Each part of a table is reduced to one row for each group, with its partial aggregates. Those rows
// replace the table, and the query runs over them with only its aggregate calls changed into final ones.
// A worker does this for its split, the cache for each file of a repeated query, and a projection ahead of time.

import { isDeepStrictEqual } from 'node:util';
import { present } from '../../common/errors.ts';
import { stored, unionAll } from '../../duckdb/sql-text.ts';
import { type Column, hiddenColumn } from '../../schema/definition.ts';
import { sqlType } from '../../schema/types.ts';
import { Select } from '../../sql/select.ts';
import { type Changes, splice } from '../../sql/splice.ts';
import type { Expression } from '../../sql/tree.ts';
import type { Operation } from '../../storage/operation.ts';
import { type Plan, type PrunedRelation, type Relation, type ScanReplacement, withReplacement } from '../plan.ts';
import { emptyTable, overEmptyTables } from '../relations-sql.ts';
import type { Session } from '../session.ts';
import { groupingOf, groupRow, operandsOf, soleReader, whereSql } from './grouping.ts';
import { columnSql, portableOf } from './portable.ts';
import { ignoresRepeats, partialsSql, TRAVELS, twoPhaseOf } from './two-phase.ts';

/** What is computed from each part. With no `partials`, it only filters and projects. */
export interface PartialQuery {
  /** The columns that its rows carry, by id, with the expression for each. */
  readonly carried: readonly (readonly [column: number, sql: string])[];
  readonly partials: readonly (readonly [sql: string, type: string])[];
  /** The expressions that it groups by, if it groups. */
  readonly keys?: readonly string[];
  /** What follows FROM. */
  readonly clauses: string;
  /** Parquet would round a 128-bit integer, so one is written as this type instead. Default: text. */
  readonly hugeAs?: string;
}

export type Phases = { readonly partial: PartialQuery; readonly final: Select };

/** The column of one partial aggregate. Its real type is in the `PartialQuery`. */
export const partialColumn = (index: number): Column => hiddenColumn(1000 + index, `partial${index}`, 'string');

/** Tells when a group has lost its last row. */
export const COUNT_ROWS = '(count_star())';

export const carrying = (columns: ReadonlyMap<Column, string>): PartialQuery['carried'] =>
  [...columns].map(([{ id }, sql]) => [id, sql]);

export const groupClauses = (keys: readonly string[]): string =>
  `${keys.length > 0 ? `GROUP BY ${keys}` : ''} HAVING count(*) > 0`;

/** These partial aggregates, once each, with the types that DuckDB gives them. */
export async function typedPartials(
  session: Session,
  relation: Relation,
  texts: readonly string[],
): Promise<PartialQuery['partials']> {
  const list = [...new Set(texts)];
  const { types = [] } = list.length > 0 ? await session.shapeOf(`SELECT ${list} FROM (${emptyTable(relation)})`) : {};
  return list.map((text, index) => [text, present(types[index])]);
}

/** The partial phase, over a table whose columns have their own names. Its result has the stored names. */
export function partialSql({ carried, partials, clauses, hugeAs = 'VARCHAR' }: PartialQuery, table: string): string {
  const values = [
    ...carried.map(([, sql]) => sql),
    ...partials.map(([sql, type]) => (type === 'HUGEINT' ? `CAST(${sql} AS ${hugeAs})` : sql)),
  ];
  const names = [...carried.map(([id]) => id), ...partials.map((_, index) => partialColumn(index).id)].map(stored);
  return `SELECT * FROM (SELECT ${values.join(', ') || 'true'} FROM ${table} ${clauses}) q(${names.join(', ') || 'filler'})`;
}

/** A call's final aggregate, and which of the `partials` it merges. Undefined if it has no such phase, or one is lacking. */
export function finalAggregate(
  call: Expression,
  wanted: readonly string[],
  partials: PartialQuery['partials'],
): { sql: string; indexes: number[] } | undefined {
  const indexes = wanted.map((text) => partials.findIndex(([sql]) => sql === text));
  const phases = twoPhaseOf(call);
  if (!phases || indexes.includes(-1)) return undefined;
  return { sql: phases.merge(...indexes.map((index) => columnSql(partialColumn(index)))), indexes };
}

/** Gives SELECTs of results of the partial phase, which hold at least these columns. */
export type PartialResults = (
  op: Operation,
  relation: PrunedRelation,
  exact: boolean,
  columns: readonly Column[],
) => Promise<string[]>;

/** Has a query read partial results. `used` are the indexes of the partial aggregates that it merges. */
export function partialRows(
  query: PartialQuery,
  parts: PartialResults,
  used = [...query.partials.keys()],
): ScanReplacement {
  const carries = ({ id }: Column): boolean => query.carried.some(([column]) => column === id);
  const cast = (value: string, type: string, column: Column): string =>
    `CAST(${value} AS ${type}) AS ${columnSql(column)}`;
  const select = (columns: readonly Column[], part: string): string => {
    const list = [
      // The others are there so that names bind as they did.
      ...columns.map((column) => cast(carries(column) ? stored(column.id) : 'NULL', sqlType(column.type), column)),
      ...used.map((index) =>
        cast(stored(partialColumn(index).id), present(query.partials[index])[1], partialColumn(index)),
      ),
    ];
    return `SELECT ${list.join(', ') || 'NULL'} FROM (${part})`;
  };
  return {
    async sql(op, relation, exact) {
      const columns = [...relation.columns.filter(carries), ...used.map(partialColumn)];
      return unionAll((await parts(op, relation, exact, columns)).map((part) => select(relation.columns, part)));
    },
    emptySql: (relation) =>
      select(relation.snapshot.state.definition.columns, partialSql(query, `(${emptyTable(relation)})`)),
  };
}

/** The final phase: the query with these changes. Undefined unless DuckDB gives it the original's names and types. */
export async function finalSelect(
  plan: Plan,
  relation: Relation,
  query: PartialQuery,
  changes: Changes,
): Promise<Select | undefined> {
  const { session } = plan;
  try {
    const expected = await session.shapeOf(overEmptyTables(plan));
    const select = await Select.parseRendered(session.duckdb, await splice(session.duckdb, plan.select, changes));
    const noRows = partialRows(query, async () => []);
    const final = withReplacement(plan, relation.name, noRows, select);
    return isDeepStrictEqual(await session.shapeOf(overEmptyTables(final)), expected) ? select : undefined;
  } catch {
    session.op.signal?.throwIfAborted();
    return session.recover();
  }
}

/**
 * Both phases of the SELECT that aggregates this relation, if they give its very answer. The WHERE moves into the first.
 * The arguments of a DISTINCT aggregate split the groups further, and it then runs unchanged on those rows.
 */
export async function inTwoPhases(plan: Plan, relation: Relation): Promise<Phases | undefined> {
  const { session, select } = plan;
  const portable = await portableOf(plan, relation);
  const node = soleReader(select, relation);
  const grouping = node && !select.pivots ? groupingOf(node, portable) : undefined;
  if (!node || !grouping?.calls.every((call) => twoPhaseOf(call) ?? ignoresRepeats(call))) return undefined;
  const distinct = grouping.calls.filter((call) => call.distinct).flatMap(operandsOf);
  const keys = [...grouping.keys, ...distinct.filter((key) => portable.columnsIn([key]).length > 0)];
  const wanted = await partialsSql(grouping.calls, portable);
  const partials = await typedPartials(session, relation, [COUNT_ROWS, ...[...wanted.values()].flat()]).catch(() =>
    session.recover(),
  );
  if (!partials?.every(([, type]) => TRAVELS.test(type))) return undefined;
  const keyTexts = await portable.render(keys);
  const clauses = `${await whereSql(node, portable)} ${groupClauses(keyTexts)}`;
  const partial = { carried: carrying(groupRow(keys, portable)), partials, keys: keyTexts, clauses };
  const texts = new Map<Expression, string>();
  for (const [call, own] of wanted) {
    const merged = finalAggregate(call, own, partials);
    if (merged) texts.set(call, merged.sql);
  }
  const fields = new Map([[node, { where_clause: undefined }]]);
  const final = await finalSelect(plan, relation, partial, { texts, fields });
  return final && { partial, final };
}
