// Turns a query into what the workers run for each large table, and what the coordinator then runs.

import { isDeepStrictEqual } from 'node:util';
import { present } from '../../common/errors.ts';
import { functionKinds } from '../../duckdb/functions.ts';
import { sqlType } from '../../schema/types.ts';
import { conditionFor } from '../../sql/conditions.ts';
import { unlessUnwritable } from '../../sql/render.ts';
import { Select } from '../../sql/select.ts';
import { splice } from '../../sql/splice.ts';
import type { QueryNode } from '../../sql/tree.ts';
import { plainColumns, soleReader } from '../aggregates/grouping.ts';
import { columnSql, Portable } from '../aggregates/portable.ts';
import { TRAVELS } from '../aggregates/two-phase.ts';
import { type Plan, type PrunedRelation, relationsIn } from '../plan.ts';
import { emptyTable, overEmptyTables, type StandIn } from '../relations-sql.ts';
import { conditionSql, type Pushdown, partialAggregates, topRows, whereSql } from './pushdown.ts';

/** The workers' query, and how to read its results in the table's place. */
export interface Split {
  sql(table: string): string;
  readonly standIn: (from: string) => StandIn;
}

function splitOf(
  { snapshot }: PrunedRelation,
  { columns, partials = [], clauses }: Pushdown,
  types: readonly string[] = [],
  nonce = '',
): Split {
  const values = [...columns.values(), ...partials];
  const names = values.map((_, index) => `c${index}`);
  const isWide = (index: number): boolean => types[index - columns.size] === 'HUGEINT';
  const sent = names.map((name, index) => (isWide(index) ? `CAST(${name} AS VARCHAR) AS ${name}` : name));
  const places = new Map([...columns.keys()].map((column, index) => [column, index]));
  const own = snapshot.state.definition.columns.map((column) => {
    const index = places.get(column) ?? -1;
    // The others are there so that names bind as they did.
    return `${index < 0 ? `CAST(NULL AS ${sqlType(column.type)})` : names[index]} AS ${columnSql(column)}`;
  });
  const merged = types.map((type, index) => `CAST(c${columns.size + index} AS ${type}) AS "${nonce}${index}"`);
  return {
    sql: (table) =>
      `SELECT ${[...sent, 'filler']} FROM (SELECT ${[...values, 'true']} FROM ${table} ${clauses}) q(${[...names, 'filler']})`,
    standIn: (from) => `SELECT ${[...own, ...merged]} FROM ${from}`,
  };
}

/** The query with one SELECT's aggregates merging partial ones, and its WHERE left to the workers. */
async function merging(
  { session, select }: Plan,
  node: QueryNode,
  { merges }: Required<Pushdown>,
  nonce: string,
): Promise<Select> {
  const { duckdb } = session.job;
  const texts = new Map([...merges].map(([call, merge]) => [call, merge((partial) => `"${nonce}${partial}"`)]));
  const fields = new Map([[node, { where_clause: undefined }]]);
  return Select.parseRendered(duckdb, await splice(duckdb, select, { texts, fields }));
}

export class Splitter {
  /** The coordinator's query so far. */
  plan: Plan;
  readonly splits = new Map<string, Split>();

  constructor(
    plan: Plan,
    private readonly aggregates: boolean,
  ) {
    this.plan = plan;
  }

  /** Takes the first of these that applies: partial aggregates, top rows, filter and project, or all rows. */
  async add(name: string): Promise<Split> {
    const { session, select, relations, isColumn } = this.plan;
    const relation = present(relations.find((each) => each.name === name));
    const kinds = await functionKinds(session.job.duckdb);
    const portables = relation.tables.map(
      (table) => new Portable(session, kinds, table, relation.snapshot.state.definition.columns, isColumn),
    );
    const [portable, node] = [present(portables[0]), soleReader(select, relation)];

    const filtered = async (): Promise<Pushdown> => {
      const tests = [];
      for (const [index, each] of relation.tables.entries())
        tests.push(await conditionSql(conditionFor(each, select.scopes, isColumn), present(portables[index])));
      const clauses = (node && (await whereSql(node, portable))) || `WHERE ${tests.join(' OR ')}`;
      return { columns: plainColumns(relation.columns), clauses };
    };
    const rows = async (): Promise<Pushdown | undefined> =>
      (node && (await topRows(node, portable, relation.columns, session.parameters))) || filtered();
    const aggregated =
      node &&
      this.aggregates &&
      !relation.isZoned &&
      (await this.aggregate(relation, node, portable).catch(unlessUnwritable));
    const pushdown = aggregated || relation.isZoned ? undefined : await rows().catch(unlessUnwritable);
    const split = aggregated || splitOf(relation, pushdown ?? { columns: plainColumns(relation.columns), clauses: '' });
    this.splits.set(name, split);
    return split;
  }

  /** A rewrite is used only if DuckDB gives it the same names and types as the original. */
  private async aggregate(relation: PrunedRelation, node: QueryNode, portable: Portable): Promise<Split | undefined> {
    const { plan } = this;
    const pushdown = plan.select.pivots ? undefined : await partialAggregates(node, portable);
    if (!pushdown) return undefined;
    const { session } = plan;
    const over = ({ select, relations }: Plan, splits: ReadonlyMap<string, Split>): string =>
      overEmptyTables(
        select,
        relations,
        new Map([...splits].map(([name, { sql, standIn }]) => [name, standIn(`(${sql(this.emptyOf(name))})`)])),
      );
    try {
      const expected = await session.shapeOf(over(plan, this.splits));
      const { partials } = pushdown;
      const types =
        partials.length > 0
          ? (await session.shapeOf(`SELECT ${partials} FROM ${this.emptyOf(relation.name)}`)).types
          : [];
      const nonce = `#${plan.session.job.runtime.newId()}#`;
      const select = await merging(plan, node, pushdown, nonce);
      const next = { ...plan, select, relations: relationsIn(select, plan) };
      const split = splitOf(relation, pushdown, types, nonce);
      const actual = await session.shapeOf(over(next, new Map([...this.splits, [relation.name, split]])));
      if (!isDeepStrictEqual(actual, expected) || !types.every((type) => TRAVELS.test(type))) return undefined;
      this.plan = next;
      return split;
    } catch {
      await plan.session.recover();
      return undefined;
    }
  }

  private emptyOf(name: string): string {
    return `(${emptyTable(present(this.plan.relations.find((relation) => relation.name === name)))})`;
  }
}
