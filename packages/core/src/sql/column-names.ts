// A column without an alias is named after its expression, so one that Filo rewrites needs its old name for an alias.

import { present } from '../common/errors.ts';
import type { DuckDB } from '../duckdb/duckdb.ts';
import { identifier } from '../duckdb/sql-text.ts';
import type { Edit, Span } from './edits.ts';
import { expressionNames } from './render.ts';
import type { Select } from './select.ts';
import { spansOf } from './spans.ts';
import type { Token } from './tokens.ts';
import { type Expression, expressionsIn, ownExpressions, type QueryNode, selectItems } from './tree.ts';

const MARK = ' AS "\x01"';

/** The items that are named after their expression. A star gives its columns names of their own. */
const isNamedByItself = (item: Expression): boolean =>
  !item.alias && !ownExpressions(item).some((part) => part.class === 'STAR');

/**
 * The tree has lost how types and lambdas were spelt, which names keep. So DuckDB is asked to name a subquery that holds
 * the texts, in a CTE that it never binds.
 */
async function namesOfTexts(duckdb: DuckDB, texts: readonly string[]): Promise<string[] | undefined> {
  const list = texts.map((text) => `(${text})${MARK}`).join(', ');
  const name = await duckdb.columnName(`SELECT (WITH "#" AS (SELECT ${list}) SELECT 1)`).catch(() => '');
  const names = name.slice(name.indexOf('SELECT ') + 'SELECT '.length, name.lastIndexOf(MARK)).split(`${MARK}, `);
  return name && names.length === texts.length ? names : undefined;
}

/** What DuckDB calls the columns of these items of the query. */
async function defaultNames(
  duckdb: DuckDB,
  select: Select,
  items: readonly Expression[],
  known?: ReadonlyMap<Expression, Span>,
): Promise<Map<Expression, string>> {
  const computed = items.filter((item) => !item.column_names);
  const spans = known ?? (await spansOf(duckdb, select, computed));
  const texts = [...spans.values()].map(({ start, end }) => select.sql.slice(start, end));
  const exact = texts.length > 0 ? await namesOfTexts(duckdb, texts) : [];
  const names = new Map(exact ? [...spans.keys()].map((item, index) => [item, present(exact[index])]) : []);
  const rest = computed.filter((item) => !names.has(item));
  for (const [index, name] of (await expressionNames(duckdb, rest)).entries()) names.set(present(rest[index]), name);
  return new Map(items.map((item) => [item, item.column_names?.at(-1) ?? present(names.get(item))]));
}

/** The names of the items that hold a changed part. */
export function namesToKeep(
  duckdb: DuckDB,
  select: Select,
  root: QueryNode,
  changes: (part: Expression) => boolean,
): Promise<Map<Expression, string>> {
  const items = selectItems(root).filter((item) => isNamedByItself(item) && expressionsIn(item).some(changes));
  return defaultNames(duckdb, select, items);
}

/** Where an item ends, with any brackets around it. */
function endOf({ tokens }: Select, starts: ReadonlyMap<number, number>, span: Span): number {
  let first = present(starts.get(span.start));
  let last = first;
  while ((tokens[last] as Token).end < span.end) last++;
  while (tokens[first - 1]?.text === '(' && tokens[last + 1]?.text === ')') [first, last] = [first - 1, last + 1];
  return (tokens[last] as Token).end;
}

/** Edits that give these items their present names for aliases. */
export async function aliasEdits(duckdb: DuckDB, select: Select, items: readonly Expression[]): Promise<Edit[]> {
  const computed = items.filter((item) => !item.column_names && isNamedByItself(item));
  if (computed.length === 0) return [];
  const spans = await spansOf(duckdb, select, computed);
  const names = await defaultNames(duckdb, select, computed, spans);
  const starts = new Map(select.tokens.map(({ start }, index) => [start, index]));
  return [...spans].map(([item, span]) => {
    const end = endOf(select, starts, span);
    return { start: end, end, text: ` AS ${identifier(present(names.get(item)))} ` };
  });
}
