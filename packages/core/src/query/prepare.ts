import { traced } from '../common/spans.ts';
import type { Job } from '../context.ts';
import type { SqlOptions } from '../engine/database.ts';
import { useProjections } from '../features/projections/match.ts';
import { STRATUM_COLUMNS, STRATUM_KEPT } from '../features/samples/columns.ts';
import { weighAggregates } from '../features/samples/weigh.ts';
import { type Column, storedColumns } from '../schema/definition.ts';
import type { NameDefaults } from '../schema/names.ts';
import { CLOCK_NAMES, conditionFor, type IsColumn } from '../sql/conditions.ts';
import type { Parameter } from '../sql/parameters.ts';
import { withNamesFixed } from '../sql/redirect.ts';
import { Select } from '../sql/select.ts';
import { refuseHugeValues } from '../sql/sizes.ts';
import { ownExpressions, sqlFold, type TableRef } from '../sql/tree.ts';
import { type Pinned, Pins } from './bind/pins.ts';
import { withInstants } from './bind/time/instants.ts';
import { atSplitCommit, withSplit } from './distributed/client-splits.ts';
import type { Plan, Relation } from './plan.ts';
import { Constants } from './prune/constants.ts';
import { PredicateBuilder } from './prune/predicate.ts';
import { MATCH_ALL, type Predicate } from './prune/prune.ts';
import { Session } from './session.ts';

export interface QueryOptions extends NameDefaults, Pick<SqlOptions, 'columnsOnly' | 'split' | 'margins' | 'cache'> {
  params?: readonly Parameter[];
  signal?: AbortSignal;
  /** Datasets whose commit is already chosen, by `pinKey`. */
  pinned?: ReadonlyMap<string, Pinned>;
  /** The table in the outermost FROM also shows the `LOCATORS` and, if it has them, row ids. */
  locate?: boolean;
  /** Uses no projection, and weighs no aggregate. */
  asWritten?: boolean;
  /** Filo made this text from a query whose times already meant their instants. */
  hasInstants?: boolean;
  /** DuckDB may hold the result whole. It plans a query twice to stream it. */
  isSmall?: boolean;
}

async function parse(job: Job, sql: string): Promise<Select> {
  const select =
    job.parsed.get(sql) ?? (await withNamesFixed(job.duckdb, await Select.parse(job.duckdb, sql, job.shapes)));
  job.parsed.set(sql, select);
  return select;
}

// Filo's own relations start with "#".
const keepsItsName = (select: Select, { schema_name, at_clause, table_name: name = '' }: TableRef): boolean =>
  !schema_name && !at_clause && !name.startsWith('#') && !select.scopes.cteNames.has(sqlFold(name));

async function relationsOf(select: Select, pins: Pins, locate: boolean): Promise<Relation[]> {
  const pinned = await Promise.all(select.scopes.datasets.map((table) => pins.of(select, table)));
  const relations: (Relation & { tables: TableRef[] })[] = [];
  for (const [index, table] of select.scopes.datasets.entries()) {
    const pin = pinned[index] as Pinned;
    const located = locate && table === select.root.from_table;
    // Keeping the name leaves the text alone, and with it DuckDB's messages and default column names.
    const name =
      !located && !pin.sample && keepsItsName(select, table)
        ? sqlFold(table.table_name ?? '')
        : `#${located ? 'target' : pin.sample ? index : pinned.indexOf(pin)}`;
    relations.find((relation) => relation.name === name)?.tables.push(table) ??
      relations.push({ ...pin, name, located, tables: [table] });
  }
  return relations;
}

/** Only a SELECT that names them sees a sample's hidden columns, or a star would show them. */
function strataShown({ scopes }: Select, { tables }: Relation): readonly Column[] {
  const parts = tables.flatMap((table) => ownExpressions(scopes.places.get(table)?.select ?? {}));
  return parts.some(({ column_names: path }) => path?.at(-1) === STRATUM_KEPT.name) ? STRATUM_COLUMNS : [];
}

/** Of the datasets' columns, and of those that the query makes. */
const columnNames = (select: Select, relations: readonly Relation[]): string[] => [
  ...relations.flatMap(({ snapshot }) => snapshot.state.definition.columns.map(({ name }) => name)),
  ...select.expressions.map(({ alias }) => alias ?? ''),
];

function columnTest(select: Select, relations: readonly Relation[]): IsColumn {
  const names = columnNames(select, relations);
  const isKeyword = (path: readonly string[]): boolean =>
    path.length === 1 && CLOCK_NAMES.test(path[0] ?? '') && !names.some((name) => CLOCK_NAMES.test(name));
  return ({ column_names: path }) => path !== undefined && !isKeyword(path);
}

async function predicatesOf(
  session: Session,
  select: Select,
  relations: readonly Relation[],
  isColumn: IsColumn,
): Promise<Predicate[]> {
  const constants = new Constants(session, isColumn);
  const builders = relations.map(({ snapshot: { state }, tables }) => {
    const builder = new PredicateBuilder(state.definition, state, constants, isColumn);
    const parts = tables.map((table) => conditionFor(table, select.scopes, isColumn));
    return () => builder.build({ kind: 'or', parts });
  });
  const first = builders.map((build) => build());
  if (!constants.unsettled) return first;
  // If DuckDB cannot work one out, the query itself will say why, or has no need to.
  return constants.settle().then(
    () => builders.map((build) => build()),
    () => first,
  );
}

async function buildPlan(job: Job, sql: string, options: QueryOptions): Promise<Plan> {
  let select = await parse(job, sql);
  const tableCalls = [...select.scopes.places.keys()].map((table) => table.function);
  refuseHugeValues(select.expressions, tableCalls, options.params ?? [], job.settings.memoryBytes);
  const session = await Session.start(job, options.params ?? [], options.signal);
  const pins = new Pins(session, options, options.pinned);
  let relations: readonly Relation[] = await relationsOf(select, pins, options.locate ?? false);
  if (!options.hasInstants) {
    const query = await withInstants(job, { select, relations, parameters: session.parameters });
    [select, relations, session.parameters] = [query.select, query.relations, query.parameters];
  }
  const isZoned = relations.some((relation) => relation.isZoned);
  const samples = options.asWritten ? [] : relations.flatMap(({ sample, tables }) => (sample ? tables : []));
  const weighted =
    samples.length > 0 &&
    (await weighAggregates(job.duckdb, select, samples, columnNames(select, relations).map(sqlFold)));
  if (weighted) {
    select = await parse(job, weighted);
    relations = (await relationsOf(select, pins, options.locate ?? false)).map((each) => ({ ...each, isZoned }));
  }
  const { split } = options;
  if (split) relations = await atSplitCommit(relations, split);
  session.reusable &&= !select.pivots;
  const isColumn = columnTest(select, relations);
  const predicates = job.settings.pruning && !isZoned ? await predicatesOf(session, select, relations, isColumn) : [];
  const pruned = relations.map((relation, index) => {
    const { definition } = relation.snapshot.state;
    const visible = relation.located ? storedColumns(definition) : definition.columns;
    const columns = visible.filter(({ name }) => relation.tables.some((table) => select.columns.includes(table, name)));
    if (!relation.sample) return { ...relation, columns, predicate: predicates[index] ?? MATCH_ALL };
    // Weights rest on the size of each stratum in the whole table, so nothing is pruned.
    return { ...relation, columns: [...columns, ...strataShown(select, relation)], predicate: MATCH_ALL };
  });
  const plan = {
    session,
    select,
    relations: split ? pruned.map((relation) => withSplit(relation, split)) : pruned,
    isColumn,
  };
  return options.asWritten || isZoned ? plan : useProjections(plan);
}

/** Parses, guards, pins and prunes a query. It reads no data. */
export const planQuery = (job: Job, sql: string, options: QueryOptions): Promise<Plan> =>
  traced('query.plan', {}, () => buildPlan(job, sql, options));
