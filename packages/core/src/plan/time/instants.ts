// Makes a time with an offset or a zone mean its instant, wherever it stands in a query. This runs before any other
// rewrite, and gives an ordinary query:
//   1. Most queries provably involve no such time, and are left alone.
//   2. In the others, DuckDB's binder shows where text becomes a timestamp. The text is put in UTC there, and only there.
//   3. If that cannot be shown or mended, the query reads its timestamps as TIMESTAMPTZ, and takes no shortcut.
import type { DuckDB } from '../../duckdb/duckdb.ts';
import type { Parameter } from '../../sql/parameters.ts';
import type { Select } from '../../sql/select.ts';
import { type Expression, stringOf } from '../../sql/tree.ts';
import { type Relation, relationsIn } from '../plan.ts';
import { bind, unseenTimes } from './bound.ts';
import { Draft } from './draft.ts';
import { withEvidentTimesInUtc } from './evident.ts';
import { Kinds } from './kinds.ts';
import { mendCasts } from './mend.ts';
import { mayCastText, mayCastUnasked } from './suspects.ts';
import { comparedTexts, textCasts } from './text-casts.ts';
import { comparesTuples, timesInTuples } from './tuples.ts';
import { ZONED_TYPE } from './types.ts';
import { isZoned } from './zoned-text.ts';
import { castsForZonedTables, takesZone, zonedOperands } from './zones.ts';

export interface Query {
  readonly select: Select;
  readonly relations: readonly Relation[];
  readonly parameters: readonly Parameter[];
}

function kindsIn({ select, relations, parameters }: Query, onlySure = false): Kinds {
  const seen = relations.flatMap(({ snapshot, tables }) =>
    snapshot.state.definition.columns.filter(({ name }) =>
      tables.some((table) => select.columns.includes(table, name)),
    ),
  );
  return new Kinds(select, seen, parameters, onlySure);
}

const changed = (
  query: Query,
  { select, parameters = query.parameters }: Partial<Query> & { select: Select },
): Query => ({
  select,
  parameters,
  relations: relationsIn(select, query),
});

/** The draft, and the query as its view has it. */
async function draftOf(duckdb: DuckDB, query: Query): Promise<[Draft, Query]> {
  const draft = await Draft.of(duckdb, query.select, query.parameters);
  return [draft, changed(query, { select: draft.view, parameters: [] })];
}

type Find = (duckdb: DuckDB, select: Select, relations: readonly Relation[], kinds: Kinds) => Promise<Expression[]>;

/** The query with each node that `find` gives cast to this type. */
async function withCasts(duckdb: DuckDB, query: Query, find: Find, type: string): Promise<Query> {
  const [draft, view] = await draftOf(duckdb, query);
  const nodes = await find(duckdb, view.select, view.relations, kindsIn(view));
  return changed(query, { select: await draft.withCasts(new Map(nodes.map((node) => [node, type]))) });
}

async function withZonedTables(duckdb: DuckDB, query: Query): Promise<Query> {
  const [draft, view] = await draftOf(duckdb, query);
  const { relations, ...rest } = changed(query, {
    select: await draft.withCasts(castsForZonedTables(view.select, kindsIn(view))),
  });
  return { ...rest, relations: relations.map((relation) => ({ ...relation, isZoned: true })) };
}

async function withTextsInUtc(duckdb: DuckDB, query: Query, rounds = 8): Promise<Query> {
  const [draft, view] = await draftOf(duckdb, query);
  const plan = await bind(duckdb, view.select, view.relations);
  const { casts, isWhole } = textCasts(view.select, kindsIn(view), plan ?? []);
  if (!plan) for (const [node, cast] of comparedTexts(view.select, kindsIn(view, true))) casts.set(node, cast);
  const literals = new Map([...casts].filter(([node]) => node.class === 'CONSTANT'));
  if (rounds > 1 && plan && literals.size > 0 && unseenTimes(view.select, plan).some((node) => !casts.has(node))) {
    // A constant that was NULL only for lack of its offset has hidden what is around it.
    return withTextsInUtc(duckdb, changed(query, await mendCasts(duckdb, draft, literals)), rounds - 1);
  }
  const mended = changed(query, await mendCasts(duckdb, draft, casts));
  if (plan) return isWhole ? mended : withZonedTables(duckdb, mended);
  // A query that does not bind is wrong, or names a PIVOT's columns. Only a sign of such a cast changes its timestamps' type.
  const isLeft = (node: Expression): boolean => isZoned(stringOf(node)) && !casts.has(node);
  const mayCast = view.select.expressions.some(isLeft) || mayCastUnasked(view.select, kindsIn(view, true));
  return mayCast ? withZonedTables(duckdb, mended) : mended;
}

/** The same query, in which every time means its instant. */
export async function withInstants(duckdb: DuckDB, given: Query): Promise<Query> {
  let query = given;
  if (query.select.expressions.some(takesZone)) query = await withCasts(duckdb, query, zonedOperands, ZONED_TYPE);
  if (query.select.expressions.some(comparesTuples)) query = await withCasts(duckdb, query, timesInTuples, 'TIMESTAMP');
  const kinds = kindsIn(query);
  if (!mayCastText(query.select, kinds)) return query;
  query = changed(query, await withEvidentTimesInUtc(duckdb, query.select, query.parameters, kinds));
  return mayCastText(query.select, kindsIn(query)) ? withTextsInUtc(duckdb, query) : query;
}
