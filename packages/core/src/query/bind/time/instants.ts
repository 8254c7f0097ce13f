// Makes a time with an offset or a zone mean its instant, wherever it stands in a query. This runs before any other
// rewrite, and gives an ordinary query:
//   1. Most queries provably involve no such time, and are left alone.
//   2. In the others, DuckDB's binder shows where text becomes a timestamp. The text is put in UTC there, and only there.
//   3. If that cannot be shown or mended, and the text does hold an offset, the query reads its timestamps as
//      TIMESTAMPTZ, and takes no shortcut. Where even that would be wrong, it is refused.

import type { DuckDB } from '../../../duckdb/duckdb.ts';
import type { Parameter } from '../../../sql/parameters.ts';
import { unlessUnwritable } from '../../../sql/render.ts';
import type { Select } from '../../../sql/select.ts';
import { stringOf } from '../../../sql/tree.ts';
import type { Operation } from '../../../storage/operation.ts';
import type { Tables } from '../../../table/tables.ts';
import { type Relation, relationsIn } from '../../plan.ts';
import { bind, bindPivots, unseenTimes } from './bound.ts';
import { Draft, Unmendable } from './draft.ts';
import { withEvidentTimesInUtc } from './evident.ts';
import { Kinds } from './kinds.ts';
import { isGivenTime, mendCasts } from './mend.ts';
import { withPivotValuesInUtc } from './pivot-values.ts';
import { storedZones } from './stored-zones.ts';
import { mayCastText, mayCastUnasked } from './suspects.ts';
import { comparedTexts, textCasts } from './text-casts.ts';
import { asEqualities, tupleCasts } from './tuples.ts';
import { typeSql, ZONED_TYPE } from './types.ts';
import { isZoned } from './zoned-text.ts';
import { castsForZonedTables, takesZone, zonedOperands } from './zones.ts';

interface Query {
  readonly select: Select;
  readonly relations: readonly Relation[];
  readonly parameters: readonly Parameter[];
}

function kindsIn({ select, relations, parameters }: Query, onlySure = false): Kinds {
  const columns = relations.flatMap((relation) => relation.columns);
  return new Kinds(select, columns, parameters, onlySure);
}

function changed(query: Query, { select, parameters = query.parameters }: Partial<Query> & { select: Select }): Query {
  return { select, parameters, relations: select === query.select ? query.relations : relationsIn(select, query) };
}

/** The draft, and the query as its view has it. */
async function draftOf(duckdb: DuckDB, query: Query): Promise<[Draft, Query]> {
  const draft = await Draft.of(duckdb, query.select, query.parameters);
  return [draft, changed(query, { select: draft.view, parameters: [] })];
}

async function withZonesApplied(duckdb: DuckDB, query: Query): Promise<Query> {
  const [draft, view] = await draftOf(duckdb, query);
  const nodes = await zonedOperands(duckdb, view.select, view.relations, kindsIn(view));
  return changed(query, { select: await draft.withCasts(new Map(nodes.map((node) => [node, ZONED_TYPE]))) });
}

async function withZonedTables(duckdb: DuckDB, query: Query): Promise<Query> {
  const [draft, view] = await draftOf(duckdb, query);
  const select = await draft.withCasts(castsForZonedTables(view.select, kindsIn(view)));
  const { relations, ...rest } = changed(query, { select });
  return { ...rest, relations: relations.map((relation) => ({ ...relation, isZoned: true })) };
}

/** The edited query. Undefined if the edit fails, or DuckDB no longer takes the query, as with an UNPIVOT of the text. */
async function ifItBinds(duckdb: DuckDB, query: Query, edit: ReturnType<typeof mendCasts>): Promise<Query | undefined> {
  const edited = await edit.catch((error) => (error instanceof Unmendable ? undefined : unlessUnwritable(error)));
  const mended = edited && changed(query, edited);
  const view = mended && (await draftOf(duckdb, mended))[1];
  return view && (await bind(duckdb, view.select, view.relations)) ? mended : undefined;
}

/** Text that is, or may become, a time with an offset. */
const mayEndInOffset = (text = ''): boolean =>
  (/\d-\d+-\d/.test(text) && isZoned(text)) || /^ ?[+-]\d\d(:?\d\d)?$/.test(text);

async function withTextsInUtc(tables: Tables, op: Operation, query: Query, rounds = 8): Promise<Query> {
  const { duckdb } = tables;
  const [draft, view] = await draftOf(duckdb, query);
  const [{ select }, kinds] = [view, kindsIn(view)];
  const plan = await bind(duckdb, select, view.relations, asEqualities(select));
  const tuples = plan && rounds > 1 ? [...tupleCasts(select, kinds, plan)] : [];
  if (tuples.length > 0) {
    const types = await Promise.all(tuples.map(async ([node, type]) => [node, await typeSql(duckdb, type)] as const));
    return withTextsInUtc(tables, op, changed(query, { select: await draft.withCasts(new Map(types)) }), rounds - 1);
  }
  const { casts, isWhole } = textCasts(select, kinds, plan ?? (await bindPivots(duckdb, select, view.relations)));
  if (!plan) for (const [node, cast] of comparedTexts(select, kindsIn(view, true))) casts.set(node, cast);
  const given = new Map([...casts].filter(([node, cast]) => isGivenTime(node, cast)));
  const withGivenMended = async (): Promise<Query> => changed(query, await mendCasts(draft, given));
  // A constant that was NULL only for lack of its offset has hidden what is around it.
  if (rounds > 1 && plan && given.size > 0 && unseenTimes(select, plan).some((node) => !casts.has(node)))
    return withTextsInUtc(tables, op, await withGivenMended(), rounds - 1);

  const edit = mendCasts(draft, casts);
  const mended = plan && given.size < casts.size ? await ifItBinds(duckdb, query, edit) : changed(query, await edit);
  const hasLiteralsLeft = select.expressions.some((node) => !given.has(node) && mayEndInOffset(stringOf(node)));
  // A query that does not bind is wrong, or names a PIVOT's columns. It is doubted only on some sign of such a cast.
  const isSure = plan ? isWhole : !hasLiteralsLeft && !mayCastUnasked(select, kindsIn(view, true));
  if (mended && isSure) return mended;
  const { offsets, names } = await storedZones(tables, op, view.relations);
  if (!offsets && !hasLiteralsLeft) return mended ?? withGivenMended();
  // TIMESTAMPTZ's cast would go on using one row's zone for the rows after it.
  if (!mended || (plan && names)) throw new Unmendable();
  return withZonedTables(duckdb, mended);
}

/** The same query, in which every time means its instant. */
export async function withInstants(tables: Tables, op: Operation, given: Query): Promise<Query> {
  const { duckdb } = tables;
  let query = changed(given, { select: await withPivotValuesInUtc(duckdb, given.select, () => kindsIn(given, true)) });
  if (query.select.expressions.some(takesZone)) query = await withZonesApplied(duckdb, query);
  const kinds = kindsIn(query);
  if (!mayCastText(query.select, kinds)) return query;
  query = changed(query, await withEvidentTimesInUtc(duckdb, query.select, query.parameters, kinds));
  return mayCastText(query.select, kindsIn(query)) ? withTextsInUtc(tables, op, query) : query;
}
