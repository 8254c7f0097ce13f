// Edits a query so that the text which it casts to a timestamp is in UTC first.

import { present } from '../../../common/errors.ts';
import { literal } from '../../../duckdb/sql-text.ts';
import { around, type Edit } from '../../../sql/edits.ts';
import { isRowNode } from '../../../sql/known.ts';
import type { Parameter } from '../../../sql/parameters.ts';
import type { Select } from '../../../sql/select.ts';
import { type CastType, type Expression, expressionsIn, stringOf } from '../../../sql/tree.ts';
import type { Draft, Site } from './draft.ts';
import type { TextCast } from './text-casts.ts';
import { holdsType, TIMESTAMP_IDS, typeSql, withTextForTimes } from './types.ts';
import { inUtc, inUtcSql } from './zoned-text.ts';

const EACH = '"#text"';

/** A literal or parameter that is cast to one timestamp. */
export const isGivenTime = (node: Expression, { to }: TextCast): boolean =>
  node.class === 'CONSTANT' && TIMESTAMP_IDS.test(to.id);

type Casts = ReadonlyMap<Expression, TextCast>;

/** A parameter may be a time in one place and text in another. Its instant is then a parameter of its own. */
async function givenEdits(draft: Draft, sites: readonly Site[]): Promise<{ edits: Edit[]; parameters: Parameter[] }> {
  const parameters = [...draft.parameters];
  const numberOf = (text: string): number => Number(/^\$(\d+)$/.exec(text)?.[1] ?? 0);
  const given = sites.map((site) => parameters[numberOf(draft.textOf(site)) - 1] ?? present(stringOf(site.node)));
  const values = await inUtc(draft.duckdb, given);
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

/** SQL for a value of `withTextForTimes(type)`, with each of those texts in UTC. */
function nestedInUtcSql(value: string, type: CastType): string {
  if (TIMESTAMP_IDS.test(type.id)) return inUtcSql(value);
  const { child_type: item, child_types: fields = [] } = type.type_info ?? {};
  if (!holdsType(type, TIMESTAMP_IDS) || type.id === 'UNION') return value;
  if (item) {
    const items = `list_transform(${type.id === 'MAP' ? `map_entries(${value})` : value}, lambda ${EACH}: ${nestedInUtcSql(EACH, item)})`;
    return type.id === 'MAP' ? `map_from_entries(${items})` : items;
  }
  const members = fields.map(({ first, second }, index) => {
    const name = first || `v${index + 1}`;
    return `${literal(name)}: ${nestedInUtcSql(`struct_extract(${value}, ${literal(name)})`, second)}`;
  });
  return `CASE WHEN ${value} IS NOT NULL THEN {${members}} END`;
}

/** Edits around a site's text that give `sql` of it. A lambda evaluates the text once, but closes the shortcuts. */
const once = (site: Site, [before, after]: readonly [string, string], sql: string, cast = ['', '']): Edit[] =>
  around(site, `${cast[0]}list_transform([${before}`, `${after}], lambda ${EACH}: ${sql})[1]${cast[1]}`);

/** For text that is worked out row by row. */
async function computedEdits(draft: Draft, site: Site, casts: Casts): Promise<Edit[]> {
  const { node } = site;
  const { from, to } = present(casts.get(node));
  // This cast alone applies an offset, and keeps the nanoseconds that the others would cut.
  if (to.id === 'TIMESTAMP_NS') return [];
  if (TIMESTAMP_IDS.test(to.id)) {
    const isText = from?.id === 'VARCHAR' && !from.type_info?.alias && node.class !== 'STAR';
    // JSON has quotes, and any other value reads back from its text.
    const asText = isText ? (['(', ')'] as const) : (['trim(CAST(', ` AS VARCHAR), '"')`] as const);
    const mayRepeat = expressionsIn(node).every((part) => isRowNode(part) && (part === node || !casts.has(part)));
    const cast = isText
      ? ['', '']
      : [`${draft.isTried(node) ? 'TRY_' : ''}CAST(`, ` AS ${await typeSql(draft.duckdb, to)})`];
    if (!mayRepeat) return once(site, asText, inUtcSql(EACH), cast);
    return [{ ...site, text: cast[0] + inUtcSql(asText[0] + draft.textOf(site) + asText[1]) + cast[1] }];
  }
  const [texts, times] = [await typeSql(draft.duckdb, withTextForTimes(to)), await typeSql(draft.duckdb, to)];
  const castTo = (type: string) => [`${draft.isTried(node) ? 'TRY_' : ''}CAST(`, ` AS ${type})`] as const;
  return once(site, castTo(texts), nestedInUtcSql(EACH, to), [...castTo(times)]);
}

/** `from_json(j, '{"at": "TIMESTAMP"}')` casts inside the function. It is asked for text, which is then cast. */
async function transformEdits(draft: Draft, site: Site, type: CastType): Promise<Edit[]> {
  const [structure] = await draft.sitesOf(site.node.children?.slice(-1) ?? []);
  const cast = site.node.function_name?.endsWith('strict') ? 'CAST(' : 'TRY_CAST(';
  return [
    { ...present(structure), text: literal(JSON.stringify(await typeSql(draft.duckdb, withTextForTimes(type)))) },
    ...once(site, ['', ''], nestedInUtcSql(EACH, type), [cast, ` AS ${await typeSql(draft.duckdb, type)})`]),
  ];
}

export async function mendCasts(draft: Draft, casts: Casts): Promise<{ select: Select; parameters: Parameter[] }> {
  const isGiven = ({ node }: Site): boolean => isGivenTime(node, present(casts.get(node)));
  const sites = await draft.sitesOf([...casts.keys()]);
  const { edits, parameters } = await givenEdits(draft, sites.filter(isGiven));
  for (const site of sites.filter((each) => !isGiven(each))) {
    const { to, isInside } = present(casts.get(site.node));
    edits.push(...(await (isInside ? transformEdits(draft, site, to) : computedEdits(draft, site, casts))));
  }
  return { select: await draft.edited(edits, new Set(casts.keys())), parameters };
}
