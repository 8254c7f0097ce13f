// Edits that make a query read something else where it names a dataset.

import { invalid, present, shown } from '../common/errors.ts';
import type { DuckDB } from '../duckdb/duckdb.ts';
import { identifier } from '../duckdb/sql-text.ts';
import { aliasEdits } from './column-names.ts';
import type { Edit, Span } from './edits.ts';
import { aliasOf } from './scopes.ts';
import type { Select } from './select.ts';
import { closingBracket, isWord, type Token, tokenValue } from './tokens.ts';
import { childrenOf, type Expression, selectItems, sqlFold, type TableRef } from './tree.ts';

/** Whether a subquery could stand in the table's place, and change the name of no column of the result. */
export function isOnlyFrom(select: Select, table: TableRef): boolean {
  if (table !== select.root.from_table) return false;
  const [first, ...rest] = select.tokensAt(table, 4);
  return /\bFROM\s*$/i.test(select.sql.slice(0, first?.start).slice(-6)) && !rest.some(({ text }) => text === '*');
}

/** The whole of a table's `AT (unit => value)`, and its value. */
export function atClauseOf(select: Select, table: TableRef): { whole: Span; value: Span } {
  const { tokens } = select;
  let at = present(select.tokenIndex(table)) + 1;
  while (at < tokens.length && !(isWord(tokens[at], 'AT') && tokens[at + 1]?.text === '(')) at++;
  const close = present(tokens[closingBracket(tokens, at + 1)]);
  return {
    whole: { start: present(tokens[at]).start, end: close.end },
    value: { start: present(tokens[at + 5]).start, end: close.start },
  };
}

/** The `database.table` of each `database.table.column`. The tree lacks a key that a GROUP BY repeats, so tokens are read. */
export function qualifiers(tokens: readonly Token[], database: string, table: string): Span[] {
  const wanted = [sqlFold(database), '.', sqlFold(table), '.'];
  const words = tokens.map((token) => (token.kind === 'string' ? '' : sqlFold(tokenValue(token))));
  return tokens.flatMap(({ start }, index) =>
    words[index - 1] !== '.' && wanted.every((word, ahead) => words[index + ahead] === word)
      ? [{ start, end: present(tokens[index + 2]).end }]
      : [],
  );
}

const isLong = ({ column_names: path = [] }: Partial<Expression>): boolean => path.length > 2;

/** Where the query says `database.table`, before a column or for the whole row. */
function withDatabase(select: Select, database: string, table: string): Span[] {
  const { expressions, scopes } = select;
  const name = sqlFold(database);
  const whole = `${name}.${table}`;
  const rows = expressions.filter(({ column_names: path }) => path?.length === 2 && sqlFold(path.join('.')) === whole);
  const isTaken = (): boolean =>
    scopes.renames ||
    expressions.some(({ alias = '' }) => sqlFold(alias) === name) ||
    [...scopes.places.keys()].some((each) => aliasOf(each) === name);
  const spans = (rows.length > 0 && !isTaken() ? rows : []).flatMap((row) => {
    const [first, , last] = select.tokensAt(row, 3);
    return first && last ? [{ start: first.start, end: last.end }] : [];
  });
  return expressions.some(isLong) ? [...spans, ...qualifiers(select.tokens, database, table)] : spans;
}

/** Makes a table of this database read `source` instead, under the name that the query knows it by. */
export function redirect(select: Select, table: TableRef, database: string, source: string | undefined): Edit[] {
  const references = table.alias ? [] : withDatabase(select, database, aliasOf(table));
  if (source === undefined && references.length === 0) return [];
  const tokens = select.tokensAt(table, 3);
  const [first, last] = [tokens[0], tokens[table.schema_name ? 2 : 0]];
  if (!first || !last) throw invalid(`cannot read the table ${shown(table.table_name ?? '')} where it stands`);
  const placeOf = (each: TableRef) => select.scopes.places.get(each)?.select;
  const isNamesake = (other: TableRef): boolean =>
    other !== table && aliasOf(other) === aliasOf(table) && placeOf(other) === placeOf(table);
  const hasNamesake = references.length > 0 && select.scopes.datasets.some(isNamesake);
  const name = identifier(hasNamesake ? `${database}.${table.table_name}` : (table.table_name ?? ''));
  const edits: Edit[] = references.map((span) => ({ ...span, text: name }));
  const text = `${source ?? first.text}${table.alias ? '' : ` AS ${name}`}`;
  const before = select.tokens[present(select.tokenIndex(table)) - 1];
  // `TABLE t` and `DESCRIBE t` take no alias.
  if (before && ['SHOW', 'DESCRIBE', 'DESC', 'SUMMARIZE'].some((word) => isWord(before, word)))
    edits.push({ start: before.end, end: before.end, text: ' FROM' });
  if (before && isWord(before, 'TABLE')) edits.push({ ...before, text: 'FROM' });
  if (table.at_clause) edits.push({ ...atClauseOf(select, table).whole, text: '' });
  return [...edits, { start: first.start, end: last.end, text }];
}

function holdsAny(node: object, wanted: (node: object) => boolean): boolean {
  return wanted(node) || childrenOf(node).some((child) => holdsAny(child, wanted));
}

/** The query with aliases for the columns whose names a redirect would change. */
export async function withNamesFixed(duckdb: DuckDB, select: Select): Promise<Select> {
  const { datasets } = select.scopes;
  if (!select.expressions.some((node) => node.subquery ?? isLong(node))) return select;
  const changes = (node: object): boolean => datasets.includes(node as TableRef) || isLong(node);
  const items = selectItems(select.root).filter((item) => holdsAny(item, changes));
  return select.edited(duckdb, await aliasEdits(duckdb, select, items));
}
