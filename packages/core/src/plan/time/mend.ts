// Edits a query so that the text which it casts to a timestamp is in UTC first.
import type { DuckDB } from '../../duckdb/duckdb.ts';
import { literal } from '../../duckdb/sql-text.ts';
import { present } from '../../errors.ts';
import { calledName, isRowNode } from '../../sql/known.ts';
import type { Parameter } from '../../sql/parameters.ts';
import { renderExpressions } from '../../sql/render.ts';
import type { Select } from '../../sql/select.ts';
import { columnRef } from '../../sql/splice.ts';
import { around, type Edit } from '../../sql/tokens.ts';
import { type Expression, expressionsIn, stringOf } from '../../sql/tree.ts';
import type { Draft, Site } from './draft.ts';
import type { TextCast } from './text-casts.ts';
import { TIMESTAMP_IDS, withZone } from './types.ts';
import { inUtc, inUtcSql } from './zoned-text.ts';

type Casts = ReadonlyMap<Expression, TextCast>;

/** A parameter may be a time in one place and text in another. Its instant is then a parameter of its own. */
async function givenEdits(
  duckdb: DuckDB,
  draft: Draft,
  sites: readonly Site[],
): Promise<{ edits: Edit[]; parameters: Parameter[] }> {
  const parameters = [...draft.parameters];
  const numberOf = (text: string): number => Number(/^\$(\d+)$/.exec(text)?.[1] ?? 0);
  const given = sites.map((site) => parameters[numberOf(draft.textOf(site)) - 1] ?? present(stringOf(site.node)));
  const values = await inUtc(duckdb, given);
  const starts = new Set(sites.map(({ start }) => start));
  const asText = new Set(
    draft.select.tokens.filter(({ start }) => !starts.has(start)).map(({ text }) => numberOf(text)),
  );
  const added = new Map<number, number>();
  const edits = sites.flatMap((site, index) => {
    const [number, value] = [numberOf(draft.textOf(site)), values[index] as Parameter];
    if (number === 0) return [{ ...site, text: literal(String(value)) }];
    if (!asText.has(number)) parameters[number - 1] = value;
    else if (!added.has(number)) added.set(number, parameters.push(value));
    return added.has(number) ? [{ ...site, text: `$${added.get(number)}` }] : [];
  });
  return { edits, parameters };
}

/** For text that is worked out row by row. */
async function computedEdits(duckdb: DuckDB, draft: Draft, site: Site, casts: Casts): Promise<Edit[]> {
  const { node } = site;
  const { from, to } = present(casts.get(node));
  if (from?.id === 'VARCHAR' && !from.type_info?.alias && TIMESTAMP_IDS.test(to.id) && node.class !== 'STAR') {
    // This cast alone applies an offset, and keeps the nanoseconds that the others would cut.
    if (to.id === 'TIMESTAMP_NS') return [];
    // A lambda evaluates the text once, but closes the shortcuts.
    const mayRepeat = expressionsIn(node).every((part) => isRowNode(part) && (part === node || !casts.has(part)));
    if (mayRepeat) return [{ ...site, text: inUtcSql(`(${draft.textOf(site)})`) }];
    return around(site, 'list_transform([', `], lambda "#text": ${inUtcSql('"#text"')})[1]`);
  }
  // JSON, a list, a struct, or a value whose type the binder did not show.
  const try_cast = draft.view.expressions.some((outer) => outer.try_cast && expressionsIn(outer).includes(node));
  const cast = { class: 'CAST', type: 'OPERATOR_CAST', child: columnRef('x'), cast_type: withZone(to), try_cast };
  const [before = '', ...after] = present((await renderExpressions(duckdb, [cast]))[0]).split('x');
  return around(site, before, after.join('x'));
}

const zonedStructure = (node: Expression): string | undefined =>
  stringOf(node)?.replace(/"(timestamp|datetime)((?:\[\])*)"(?!\s*:)/gi, '"TIMESTAMPTZ$2"');

/** `from_json(j, '{"at": "TIMESTAMP"}')` casts inside the function. */
const structures = ({ expressions }: Select): Expression[] =>
  expressions
    .filter((node) => /^(from_json|json_transform)(_strict)?$/.test(calledName(node) ?? ''))
    .flatMap(({ children = [] }) => children.slice(1))
    .filter((node) => stringOf(node) !== zonedStructure(node));

export async function mendCasts(
  duckdb: DuckDB,
  draft: Draft,
  casts: Casts,
): Promise<{ select: Select; parameters: Parameter[] }> {
  const isGiven = ({ node }: Site): boolean =>
    node.class === 'CONSTANT' && TIMESTAMP_IDS.test(casts.get(node)?.to.id ?? '');
  const changed = [...casts.keys(), ...structures(draft.view)];
  const sites = await draft.sitesOf(changed);
  const { edits, parameters } = await givenEdits(duckdb, draft, sites.filter(isGiven));
  for (const site of sites.filter((each) => !isGiven(each))) {
    if (casts.has(site.node)) edits.push(...(await computedEdits(duckdb, draft, site, casts)));
    else edits.push({ ...site, text: literal(present(zonedStructure(site.node))) });
  }
  return { select: await draft.edited(edits, new Set(changed)), parameters };
}
