// Makes a time with an offset or a zone mean its instant, wherever it stands in a query. This runs before any other
// rewrite, and gives an ordinary query:
//   1. Most queries provably involve no such time, and are left alone.
//   2. In the others, DuckDB's binder shows where text becomes a timestamp. The text is put in UTC there, and only there.
//   3. If that cannot be shown or mended, the query reads its timestamps as TIMESTAMPTZ, and takes no shortcut.

import type { DuckDB } from '../../duckdb/duckdb.ts';
import { literal } from '../../duckdb/sql-text.ts';
import { invalid, present } from '../../errors.ts';
import { calledName, isRowNode } from '../../sql/known.ts';
import type { Parameter } from '../../sql/parameters.ts';
import { renderExpressions } from '../../sql/render.ts';
import type { Select } from '../../sql/select.ts';
import { columnRef } from '../../sql/splice.ts';
import { around, type Edit, type Span } from '../../sql/tokens.ts';
import { type CastType, type Expression, expressionsIn, stringOf } from '../../sql/tree.ts';
import { type Relation, relationsIn } from '../plan.ts';
import { bind } from './bound.ts';
import { Draft } from './draft.ts';
import { withFiltersInUtc } from './filters.ts';
import { Suspects, TIMESTAMP_IDS } from './suspects.ts';
import { type TextCast, textCasts } from './text-casts.ts';
import { comparesTuples, timesInTuples } from './tuples.ts';
import { inUtc, inUtcSql, isZoned } from './zoned-text.ts';
import { asZonedEdits, takesZone, ZONED_TYPE, zonedOperands } from './zones.ts';

export interface Query {
  readonly select: Select;
  readonly relations: readonly Relation[];
  readonly parameters: readonly Parameter[];
}

const suspectsOf = ({ select, relations, parameters }: Query, onlySure = false): Suspects =>
  new Suspects(
    select,
    relations.flatMap(({ snapshot, tables }) =>
      snapshot.state.definition.columns.filter(({ name }) =>
        tables.some((table) => select.columns.includes(table, name)),
      ),
    ),
    parameters,
    onlySure,
  );

const withSelect = (query: Query, select: Select): Query => ({
  ...query,
  select,
  relations: relationsIn(select, query),
});

async function draftOf(duckdb: DuckDB, query: Query): Promise<Query & { draft: Draft }> {
  const draft = await Draft.of(duckdb, query.select, query.parameters);
  return { ...withSelect(query, draft.view), parameters: [], draft };
}

async function requireSpans(draft: Draft, nodes: readonly Expression[]): Promise<Map<Expression, Span>> {
  const spans = await draft.spansOf(nodes);
  if (nodes.every((node) => spans.has(node))) return spans;
  throw invalid('Filo cannot tell how a time in this query treats its zone; cast that time to TIMESTAMPTZ');
}

/** The query with a cast around each of the nodes that `find` gives. */
async function withCasts(
  duckdb: DuckDB,
  query: Query,
  type: string,
  find: (view: Query) => Promise<Expression[]>,
): Promise<Query> {
  const view = await draftOf(duckdb, query);
  const nodes = (await find(view)).filter((node) => node.cast_type?.id !== type);
  const spans = await requireSpans(view.draft, nodes);
  const edits = distinct([...spans.values()]).flatMap((span) => around(span, 'CAST(', ` AS ${type})`));
  return withSelect(query, await view.draft.edited(edits, new Set(nodes)));
}

/** The parser copies some nodes, such as the `x` of `CASE x WHEN`. */
const distinct = <T extends Span>(spans: readonly T[]): T[] => [
  ...new Map(spans.map((span) => [`${span.start} ${span.end}`, span])).values(),
];

const withZone = (type: CastType): CastType =>
  JSON.parse(JSON.stringify(type), (key, value) =>
    key === 'id' && /^TIMESTAMP(_SEC|_MS)?$/.test(value) ? ZONED_TYPE : value,
  );

/** Edits for text that is worked out row by row. `isPlain` text may be repeated, which keeps every shortcut open. */
async function computedEdits(
  duckdb: DuckDB,
  text: string,
  span: Span,
  { from, to }: TextCast,
  node: Expression,
  isPlain: boolean,
) {
  if (from?.id === 'VARCHAR' && !from.type_info?.alias && TIMESTAMP_IDS.test(to.id) && node.class !== 'STAR') {
    // This cast alone applies an offset, and keeps the nanoseconds that the others would cut.
    if (to.id === 'TIMESTAMP_NS') return [];
    if (isPlain) return [{ ...span, text: inUtcSql(`(${text})`) }];
    return around(span, 'list_transform([', `], lambda "#text": ${inUtcSql('"#text"')})[1]`);
  }
  const cast: Expression = { class: 'CAST', type: 'OPERATOR_CAST', child: columnRef('x'), cast_type: withZone(to) };
  const type = present((await renderExpressions(duckdb, [cast]))[0]).slice('CAST(x'.length);
  return around(span, 'CAST(', type);
}

/** `from_json(j, '{"at": "TIMESTAMP"}')` casts inside the function. */
function structures({ expressions }: Select): Expression[] {
  const calls = expressions.filter((node) => /^(from_json|json_transform)(_strict)?$/.test(calledName(node) ?? ''));
  return calls
    .flatMap(({ children = [] }) => children.slice(1))
    .filter((node) => stringOf(node) !== zonedStructure(node));
}

const zonedStructure = (node: Expression): string | undefined =>
  stringOf(node)?.replace(/"(timestamp|datetime)((?:\[\])*)"(?!\s*:)/gi, '"TIMESTAMPTZ$2"');

async function withTextsInUtc(duckdb: DuckDB, query: Query): Promise<Query> {
  const view = await draftOf(duckdb, query);
  const { draft } = view;
  const suspects = suspectsOf(view);
  const plan = await bind(duckdb, view.select, view.relations);
  const { casts, isWhole } = textCasts(view.select, suspects, plan ?? []);
  const changed = [...casts.keys(), ...structures(view.select)];
  const spans = await requireSpans(draft, changed);

  const sites = distinct([...spans].map(([node, span]) => ({ ...span, node, cast: casts.get(node) })));
  const isGiven = ({ node, cast }: (typeof sites)[number]): boolean =>
    node.class === 'CONSTANT' && TIMESTAMP_IDS.test(cast?.to.id ?? '');
  const numberOf = (span: Span): number | undefined => Number(/^\$(\d+)$/.exec(draft.textOf(span))?.[1]) || undefined;
  const given = sites.filter(isGiven);
  const values = await inUtc(
    duckdb,
    given.map((site) => query.parameters[(numberOf(site) ?? 0) - 1] ?? present(stringOf(site.node))),
  );
  // A parameter may be a time in one place and text in another, so its instant is a parameter of its own.
  const parameters = [...query.parameters];
  const added = new Map<number, number>();
  const starts = new Set(given.map(({ start }) => start));
  const tokens = query.select.tokens.filter(({ kind }) => kind === 'parameter');
  const asText = new Set(tokens.filter(({ start }) => !starts.has(start)).map(numberOf));
  const edits: Edit[] = given.flatMap((site, index) => {
    const [number, value] = [numberOf(site), values[index] as Parameter];
    if (!number) return [{ ...site, text: literal(String(value)) }];
    if (!asText.has(number)) parameters[number - 1] = value;
    else if (!added.has(number)) added.set(number, parameters.push(value));
    return added.has(number) ? [{ ...site, text: `$${added.get(number)}` }] : [];
  });
  const tries = new Set(view.select.expressions.flatMap((node) => (node.try_cast ? expressionsIn(node) : [])));
  for (const { node, cast, ...span } of sites.filter((site) => !isGiven(site))) {
    const isPlain = expressionsIn(node).every((part) => isRowNode(part) && (part === node || !spans.has(part)));
    const more = cast
      ? await computedEdits(duckdb, draft.textOf(span), span, cast, node, isPlain)
      : [{ ...span, text: literal(present(zonedStructure(node))) }];
    edits.push(
      ...more.map((edit) => (tries.has(node) && edit.text === 'CAST(' ? { ...edit, text: 'TRY_CAST(' } : edit)),
    );
  }
  const mended = { ...withSelect(query, await draft.edited(edits, new Set(changed))), parameters };
  if (plan && isWhole) return mended;
  // A query that does not bind is mostly a wrong one, or names a PIVOT's columns. Its timestamps keep their type if they can.
  const isLeft = (node: Expression): boolean => isZoned(stringOf(node)) && !casts.has(node);
  const mayCast = plan !== undefined || view.select.expressions.some(isLeft) || suspectsOf(view, true).anyUnwritten();
  return mayCast ? withZonedTables(duckdb, mended) : mended;
}

async function withZonedTables(duckdb: DuckDB, query: Query): Promise<Query> {
  const view = await draftOf(duckdb, query);
  const edits = view.select.expressions.some(takesZone)
    ? await asZonedEdits(duckdb, view.select, suspectsOf(view))
    : [];
  const own = edits.map((edit) => {
    const at = view.draft.own(edit)[edit.text === 'CAST(' ? 'start' : 'end'];
    return { ...edit, start: at, end: at };
  });
  const zoned = withSelect(query, await view.draft.edited(own, new Set(view.select.expressions.filter(takesZone))));
  return { ...zoned, relations: zoned.relations.map((relation) => ({ ...relation, isZoned: true })) };
}

/** The same query, in which every time means its instant. Its parameters start with the given ones. */
export async function withInstants(duckdb: DuckDB, given: Query): Promise<Query> {
  let query = given;
  if (query.select.expressions.some(takesZone))
    query = await withCasts(duckdb, query, ZONED_TYPE, (view) =>
      zonedOperands(duckdb, view.select, view.relations, suspectsOf(view)),
    );
  if (query.select.expressions.some(comparesTuples))
    query = await withCasts(duckdb, query, 'TIMESTAMP', (view) =>
      timesInTuples(duckdb, view.select, view.relations, suspectsOf(view)),
    );
  const suspects = suspectsOf(query);
  if (!suspects.any()) return query;
  const { select, parameters } = await withFiltersInUtc(duckdb, query.select, query.parameters, suspects);
  query = { ...withSelect(query, select), parameters };
  return suspectsOf(query).any() ? withTextsInUtc(duckdb, query) : query;
}
