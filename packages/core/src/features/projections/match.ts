// Finds a projection that gives a query's very answer, and turns the query into one that merges its partial aggregates.

import { isDeepStrictEqual } from 'node:util';
import { sum } from '../../common/sum.ts';
import { type Grouping, groupingOf, operandsOf, soleReader } from '../../query/aggregates/grouping.ts';
import { type Cover, partialName } from '../../query/aggregates/partial-rows.ts';
import { type Portable, portableOf } from '../../query/aggregates/portable.ts';
import { ignoresRepeats, partialsSql, twoPhaseOf } from '../../query/aggregates/two-phase.ts';
import { planSplits } from '../../query/distributed/splits.ts';
import { type Plan, type PrunedRelation, relationsIn } from '../../query/plan.ts';
import { matching } from '../../query/prune/partition-search.ts';
import { overEmptyTables } from '../../query/relations-sql.ts';
import { attached, type Projection } from '../../schema/attachment.ts';
import { replacesRows } from '../../schema/definition.ts';
import { unlessUnwritable } from '../../sql/render.ts';
import { Select } from '../../sql/select.ts';
import { splice } from '../../sql/splice.ts';
import { constant, constantText, type Expression, operandsIn, type QueryNode, sqlFold } from '../../sql/tree.ts';
import type { DefinedState } from '../../table/log/dataset-log.ts';
import { overlapping } from '../../table/memtable/overlap.ts';
import { freshSidecar } from '../sidecar-files.ts';

/** The query over a projection, or nothing if that does not cover it. */
export interface Covering {
  readonly found?: { readonly select: Select; readonly partials: readonly number[] };
}

/** Each is a whole number of those before it, but for weeks, which only days and less make up. */
const UNITS = ['second', 'minute', 'hour', 'day', 'month', 'quarter', 'year'];

/** Expressions whose value decides this one's: itself, and the same time cut to a finer unit. */
function deciders(node: Expression): Expression[] {
  const [first, second] = node.children ?? [];
  const isCut = first && second && /^date_?trunc$/.test(node.function_name ?? '');
  const [unit, time] = isCut
    ? [sqlFold(constantText(first) ?? ''), second]
    : node.cast_type?.id === 'DATE'
      ? ['day', node.child]
      : [];
  const finer = UNITS.slice(0, UNITS.indexOf(unit === 'week' ? 'day' : (unit ?? '')) + 1);
  const cut = (each: string): Expression => ({
    class: 'FUNCTION',
    type: 'FUNCTION',
    function_name: 'date_trunc',
    children: [constant(each), time as Expression],
  });
  return [node, ...finer.map(cut)];
}

/** Whether each of these expressions has one value in each of the projection's groups. */
async function areDecided(nodes: readonly Expression[], projection: Projection, portable: Portable): Promise<boolean> {
  const open = nodes.filter((node) => portable.columnsIn([node]).length > 0);
  const candidates = open.flatMap((node) => deciders(node).map((decider) => ({ node, decider })));
  const texts = await portable.render(candidates.map(({ decider }) => decider));
  const decided = new Set(
    candidates.filter((_, index) => projection.dimensions.includes(texts[index] ?? '')).map(({ node }) => node),
  );
  const rest = open.filter((node) => !decided.has(node));
  if (rest.some((node) => portable.columnOf(node))) return false;
  return rest.length === 0 || areDecided(rest.flatMap(operandsIn), projection, portable);
}

const countsRows = ({ function_name: name, children: [argument] = [], distinct }: Expression): boolean =>
  name === 'count' && !distinct && argument?.class === 'CONSTANT' && !argument.value?.is_null;

/** How each aggregate merges the projection's. One that repeated rows cannot change may run on the dimensions as it is. */
async function mergesOf({ calls, keys }: Grouping, node: QueryNode, projection: Projection, portable: Portable) {
  const texts = new Map<Expression, string>();
  const partials = new Set<number>();
  const decided = [...keys, ...(node.where_clause ? [node.where_clause] : [])];
  const plain = calls.map((call) => (countsRows(call) ? { ...call, function_name: 'count_star', children: [] } : call));
  const textsOf = await partialsSql(plain, portable);
  for (const [place, call] of plain.entries()) {
    const [given, halves, wanted = []] = [calls[place] as Expression, twoPhaseOf(call), textsOf.get(call)];
    const indexes = wanted.map((text) => projection.partials.findIndex(([sql]) => sql === text));
    if (halves && !indexes.includes(-1)) {
      texts.set(given, halves.merge(...indexes.map(partialName)));
      for (const index of indexes) partials.add(index);
    } else if (ignoresRepeats(call)) decided.push(...operandsOf(call));
    else return undefined;
  }
  return (await areDecided(decided, projection, portable)) ? { texts, partials: [...partials] } : undefined;
}

function covered(plan: Plan, relation: PrunedRelation, select: Select, cover: Cover): Plan {
  const relations = relationsIn(select, plan).map((each) => (each.name === relation.name ? { ...each, cover } : each));
  return { ...plan, select, relations, uncovered: plan.uncovered ?? plan };
}

/** A rewrite is used only if DuckDB gives it the same names and types as the original. */
async function findCovering(plan: Plan, relation: PrunedRelation, projection: Projection): Promise<Covering> {
  const { session } = plan;
  const portable = await portableOf(plan, relation);
  const node = soleReader(plan.select, relation);
  const grouping = node && groupingOf(node, portable);
  const merges = grouping && (await mergesOf(grouping, node, projection, portable));
  if (!merges) return {};
  const shapeOf = (each: Plan) => session.shapeOf(overEmptyTables(each.select, each.relations));
  const expected = await shapeOf(plan).catch(() => session.recover());
  if (!expected) return {};
  const { texts, partials } = merges;
  const { duckdb } = session.job;
  const select = await Select.parseRendered(duckdb, await splice(duckdb, plan.select, { texts }));
  const actual = await shapeOf(covered(plan, relation, select, { projection, partials })).catch(() =>
    session.recover(),
  );
  return isDeepStrictEqual(actual, expected) ? { found: { select, partials } } : {};
}

/** Where there are workers, rows that the projection lacks are better left to them once they are many. */
function lacksTooMuch(
  { session: { job } }: Plan,
  { snapshot, predicate }: PrunedRelation,
  projection: Projection,
): boolean {
  if (!job.workers) return false;
  const { definition, files, memtable } = snapshot.state;
  const stale = files.filter(
    (file) =>
      !freshSidecar(file, projection, file.skip?.id)?.file ||
      (replacesRows(definition) && memtable.some((batch) => overlapping(definition, file, batch).older.length > 0)),
  );
  const columns = new Set(projection.uses.map(({ id }) => id));
  return (
    planSplits({ definition, files: stale, memtable }, matching(definition, predicate), columns, job.settings).length >
    0
  );
}

function smallestFirst(state: DefinedState): Projection[] {
  const rowsOf = ({ id }: Projection): number => sum(state.files, (file) => (file.derived?.[id]?.file ?? file).rows);
  return attached(state, 'projection').sort(
    (a, b) => rowsOf(a) - rowsOf(b) || a.dimensions.length - b.dimensions.length,
  );
}

export async function useProjections(start: Plan): Promise<Plan> {
  const { coverings } = start.session.job;
  let plan = start;
  for (const index of start.select.pivots ? [] : start.relations.keys()) {
    const relation = plan.relations[index] as PrunedRelation;
    const { snapshot, located, isGiven, sample, name } = relation;
    for (const projection of located || isGiven || sample ? [] : smallestFirst(snapshot.state)) {
      const key = `${projection.id} ${snapshot.state.revision} ${name} ${plan.select.sql}`;
      const covering =
        coverings.get(key) ?? (await findCovering(plan, relation, projection).catch(unlessUnwritable)) ?? {};
      coverings.set(key, covering);
      if (!covering.found || lacksTooMuch(plan, relation, projection)) continue;
      plan = covered(plan, relation, covering.found.select, { projection, partials: covering.found.partials });
      break;
    }
  }
  return plan;
}
