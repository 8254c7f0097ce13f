// Finds a projection that gives a query's very answer, and turns the query into one that merges its partial aggregates.
import { isDeepStrictEqual } from 'node:util';
import { columnNames, type Grouping, groupingOf, operandsOf, soleReader } from '../aggregates/grouping.ts';
import { halvesOf, partialsSql } from '../aggregates/halves.ts';
import { type Portable, portableOf } from '../aggregates/portable.ts';
import { sum } from '../chunks/data-file.ts';
import { freshShare } from '../derived/derived-file.ts';
import { planShares } from '../fan-out/shares.ts';
import type { DefinedState } from '../log/dataset-log.ts';
import { overlapping } from '../memtable/overlap.ts';
import { attached, type Projection } from '../model/attachment.ts';
import { replacesRows } from '../model/definition.ts';
import { type Cover, partialName } from '../plan/cover.ts';
import { matching } from '../plan/partition-search.ts';
import { type Plan, type PrunedRelation, relationsIn } from '../plan/plan.ts';
import { overEmptyTables } from '../plan/relations-sql.ts';
import { Select } from '../sql/select.ts';
import { splice } from '../sql/splice.ts';
import {
  childrenOf,
  constant,
  constantText,
  type Expression,
  isExpression,
  type QueryNode,
  sqlFold,
} from '../sql/tree.ts';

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

/** Whether a part of the tree has one value in each of the projection's groups. */
async function isDecided(node: object, projection: Projection, portable: Portable): Promise<boolean> {
  if (isExpression(node)) {
    if (portable.columnsIn([node]).length === 0) return true;
    if ((await portable.render(deciders(node))).some((text) => projection.dimensions.includes(text))) return true;
    if (portable.columnOf(node)) return false;
  }
  for (const child of childrenOf(node)) if (!(await isDecided(child, projection, portable))) return false;
  return true;
}

const countsRows = ({ function_name: name, children: [argument] = [], distinct }: Expression): boolean =>
  name === 'count' && !distinct && argument?.class === 'CONSTANT' && !argument.value?.is_null;

/** How each aggregate merges the projection's. One that repeated rows cannot change may run on the dimensions as it is. */
async function mergesOf({ calls, keys }: Grouping, node: QueryNode, projection: Projection, portable: Portable) {
  const texts = new Map<Expression, string>();
  const partials = new Set<number>();
  const decided = [...keys, ...(node.where_clause ? [node.where_clause] : [])];
  for (const given of calls) {
    const call = countsRows(given) ? { ...given, function_name: 'count_star', children: [] } : given;
    const halves = halvesOf(call);
    const wanted = halves ? await partialsSql(call, halves, portable) : [];
    const indexes = wanted.map((text) => projection.partials.findIndex(([sql]) => sql === text));
    if (halves && !indexes.includes(-1)) {
      texts.set(given, halves.merge(...indexes.map(partialName)));
      for (const index of indexes) partials.add(index);
    } else if (call.distinct || /^(min|max)$/.test(call.function_name ?? '')) decided.push(...operandsOf(call));
    else return undefined;
  }
  return (await isDecided(decided, projection, portable)) ? { texts, partials: [...partials] } : undefined;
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
  const expected = await shapeOf(plan);
  const names =
    node === plan.select.root
      ? new Map(
          node.select_list?.flatMap((item, index) =>
            item.alias || item.column_names ? [] : [[item, expected.names[index] ?? '']],
          ),
        )
      : await columnNames(plan, node, relation).catch(() => session.recover());
  if (!names) return {};
  const { texts, partials } = merges;
  const { duckdb } = session.job;
  const select = await Select.parseRendered(duckdb, await splice(duckdb, plan.select.root, { texts, names }));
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
      !freshShare(file, projection, file.skip?.id)?.file ||
      (replacesRows(definition) && memtable.some((batch) => overlapping(definition, file, batch).older.length > 0)),
  );
  const columns = new Set(projection.uses.map(({ id }) => id));
  return (
    planShares({ definition, files: stale, memtable }, matching(definition, predicate), columns, job.settings).length >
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
      const covering = coverings.get(key) ?? (await findCovering(plan, relation, projection));
      coverings.set(key, covering);
      if (!covering.found || lacksTooMuch(plan, relation, projection)) continue;
      plan = covered(plan, relation, covering.found.select, { projection, partials: covering.found.partials });
      break;
    }
  }
  return plan;
}
