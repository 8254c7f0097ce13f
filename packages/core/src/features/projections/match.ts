// Finds a projection that gives a query's very answer, and turns the query into one that merges its partial aggregates.

import { sum } from '../../common/collections.ts';
import { limits } from '../../common/limits.ts';
import type { Settings } from '../../common/settings.ts';
import { FilePartials } from '../../query/aggregates/file-partials.ts';
import { type Grouping, groupingOf, operandsOf, soleReader } from '../../query/aggregates/grouping.ts';
import { finalAggregate, finalSelect } from '../../query/aggregates/partial.ts';
import { type Portable, portableOf } from '../../query/aggregates/portable.ts';
import { canSubtract } from '../../query/aggregates/subtract.ts';
import { ignoresRepeats, partialsSql } from '../../query/aggregates/two-phase.ts';
import { textCache } from '../../query/cache/text-cache.ts';
import { type Plan, type PrunedRelation, type ScanReplacer, withReplacement } from '../../query/plan.ts';
import { planSplits } from '../../query/scans/splits.ts';
import { attached, type Projection } from '../../schema/attachment.ts';
import { replacesRows } from '../../schema/definition.ts';
import { unlessUnwritable } from '../../sql/render.ts';
import type { Select } from '../../sql/select.ts';
import { constant, constantText, type Expression, operandsIn, type QueryNode, sqlFold } from '../../sql/tree.ts';
import type { DefinedState } from '../../table/log/dataset-log.ts';
import { overlapping } from '../../table/memtable/overlap.ts';
import type { Tables } from '../../table/tables.ts';
import { freshSidecar } from '../sidecar-files.ts';
import { partialQueryOf, projectionScan } from './aggregate.ts';

/** The query over a projection, and the indexes of the partial aggregates that it merges. */
interface ProjectionMatch {
  readonly select: Select;
  readonly partials: number[];
}

/** Each is a whole number of those before it, but for weeks, which only days and less make up. */
const UNITS = ['second', 'minute', 'hour', 'day', 'month', 'quarter', 'year'];

/** Expressions whose value decides this one's: itself, and the same time cut to a finer unit. */
function deciders(node: Expression): Expression[] {
  const [first, second] = node.children ?? [];
  const isCut = first && second && /^date_?trunc$/.test(node.function_name ?? '');
  const asDate = node.cast_type?.id === 'DATE' ? (['day', node.child] as const) : [];
  const [unit, time] = isCut ? [sqlFold(constantText(first) ?? ''), second] : asDate;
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
    const final = finalAggregate(call, textsOf.get(call) ?? [], projection.partials);
    if (final) {
      texts.set(calls[place] as Expression, final.sql);
      for (const index of final.indexes) partials.add(index);
    } else if (ignoresRepeats(call)) decided.push(...operandsOf(call));
    else return undefined;
  }
  return (await areDecided(decided, projection, portable)) ? { texts, partials: [...partials] } : undefined;
}

async function findMatch(
  plan: Plan,
  relation: PrunedRelation,
  projection: Projection,
): Promise<ProjectionMatch | undefined> {
  const portable = await portableOf(plan, relation);
  const node = soleReader(plan.select, relation);
  const grouping = node && groupingOf(node, portable);
  const merges = grouping && (await mergesOf(grouping, node, projection, portable));
  const select = merges && (await finalSelect(plan, relation, partialQueryOf(projection), { texts: merges.texts }));
  return select && { select, partials: merges.partials };
}

/** Whether the rows that the projection lacks are so many that workers would be sent for them. */
function lacksTooMuch({ snapshot, predicate }: PrunedRelation, projection: Projection, settings: Settings): boolean {
  const { definition, files, memtable } = snapshot.state;
  const isFew = sum(memtable, ({ rows }) => rows) * limits.rowsPerSubtracted <= sum(files, ({ rows }) => rows);
  const losesRows = replacesRows(definition) && !(isFew && canSubtract(partialQueryOf(projection)));
  const stale = files.filter(
    (file) =>
      !freshSidecar(file, projection, file.skip?.id)?.file ||
      (losesRows && memtable.some((batch) => overlapping(definition, file, batch).older.length > 0)),
  );
  return planSplits({ definition, files: stale, memtable }, predicate, projection.uses, settings).length > 0;
}

function smallestFirst(state: DefinedState): Projection[] {
  const rowsOf = ({ id }: Projection): number => sum(state.files, (file) => (file.derived?.[id]?.file ?? file).rows);
  return attached(state, 'projection').sort(
    (a, b) => rowsOf(a) - rowsOf(b) || a.dimensions.length - b.dimensions.length,
  );
}

/** Has each table of a query read from its smallest projection that matches. */
export class ProjectionScans implements ScanReplacer {
  private readonly matches = textCache<ProjectionMatch | false>();
  private readonly partials: FilePartials;

  constructor(
    private readonly settings: Settings,
    private readonly tables: Tables,
    private readonly hasWorkers: boolean,
  ) {
    this.partials = new FilePartials(tables);
  }

  async replace(start: Plan): Promise<Plan> {
    let plan = start;
    for (const index of start.select.pivots ? [] : start.relations.keys()) {
      const relation = plan.relations[index] as PrunedRelation;
      const { snapshot, located, isGiven, isZoned, replacement, name } = relation;
      for (const projection of located || isGiven || isZoned || replacement ? [] : smallestFirst(snapshot.state)) {
        const key = `${projection.id} ${snapshot.state.revision} ${name} ${plan.select.sql}`;
        const match =
          this.matches.get(key) ?? (await findMatch(plan, relation, projection).catch(unlessUnwritable)) ?? false;
        this.matches.set(key, match);
        if (!match || (this.hasWorkers && lacksTooMuch(relation, projection, this.settings))) continue;
        const scan = projectionScan(this.tables, this.partials, projection, match.partials);
        plan = { ...withReplacement(plan, name, scan, match.select), fallback: start };
        break;
      }
    }
    return plan;
  }
}
