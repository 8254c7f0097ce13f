// A query of Postgres's catalog becomes one of Filo's own, with the catalog's tables as CTEs. So it meets the same
// guards and limits as any other, and works through a gateway too.

import { type Database, depthChange, identifier, isWord, literal, type SqlText, type Token, tokenValue } from '#core';
import type { SessionSettings } from '../settings.ts';
import { FUNCTIONS, KEYWORDS, oidByName, type Scope } from './functions.ts';
import { relationsOf } from './relations.ts';
import { TABLES, tableSql } from './tables.ts';

const KNOWN = ['pg_catalog', 'information_schema', ...Object.keys(TABLES), ...Object.keys(FUNCTIONS)];
const NAMES = new RegExp(`\\b(${KNOWN.join('|')})\\b`, 'i');

/** psql asks after things that Filo never has, in SQL that DuckDB does not take. */
export const answersWithNothing = (query: SqlText): boolean =>
  /^SELECT\b/i.test(query.sql) &&
  /\sFROM pg_catalog\.pg_(policy|statistic_ext|publication)\b/.test(query.sql) &&
  query.tokens.some(({ kind, text }) => kind === 'word' && /^pg_(policy|statistic_ext|publication)$/.test(text));

const CASTS: Readonly<Record<string, string>> = {
  oid: 'BIGINT',
  name: 'VARCHAR',
  char: 'VARCHAR',
  regproc: 'VARCHAR',
  regtype: 'VARCHAR',
  regclass: 'VARCHAR',
  regnamespace: 'VARCHAR',
};

const lower = (token: Token | undefined): string =>
  token?.kind === 'word' || token?.kind === 'name' ? tokenValue(token).toLowerCase() : '';
const own = <T>(record: Readonly<Record<string, T>>, key: string): T | undefined =>
  Object.hasOwn(record, key) ? record[key] : undefined;

/** A table of information_schema goes by its last name, which a query uses to qualify its columns. */
const cteName = (table: string): string => identifier(table.replace(/.*\./, ''));

/** Without `pg_catalog.`, collations and the `OPERATOR(…)` around an operator. */
function plainTokens(query: SqlText): Token[] {
  const tokens = query.tokens.filter(
    (token, at, all) =>
      !(lower(token) === 'pg_catalog' && all[at + 1]?.text === '.') &&
      !(token.text === '.' && lower(all[at - 1]) === 'pg_catalog'),
  );
  for (let at = 0; at < tokens.length; at++) {
    if (isWord(tokens[at], 'COLLATE') && /^(default|c)$/.test(lower(tokens[at + 1]))) tokens.splice(at--, 2);
    else if (isWord(tokens[at], 'OPERATOR') && tokens[at + 1]?.text === '(') {
      tokens.splice(
        tokens.findIndex(({ text }, index) => index > at && text === ')'),
        1,
      );
      tokens.splice(at, 2);
    }
  }
  return tokens;
}

class Rewriter {
  readonly tables = new Set<string>();
  private readonly isOfCatalog: boolean;
  private at = 0;

  constructor(
    private readonly tokens: readonly Token[],
    private readonly scope: Scope,
  ) {
    this.isOfCatalog = readsCatalog(tokens);
  }

  /** Up to the end, or inside a call up to the end of the argument. */
  text(inCall = false): string {
    let [text, depth] = ['', 0];
    for (let token = this.tokens[this.at]; token; token = this.tokens[this.at]) {
      if (inCall && depth === 0 && (token.text === ',' || token.text === ')')) break;
      depth += depthChange(token);
      text += (this.tokens[this.at - 1]?.end === token.start ? '' : ' ') + this.piece(token, !inCall && depth === 0);
    }
    return text;
  }

  private piece(token: Token, isOutermost: boolean): string {
    const [before, next, after] = [this.tokens[this.at - 1], this.tokens[this.at + 1], this.tokens[this.at + 2]];
    const inSchema = lower(token) === 'information_schema' && next?.text === '.';
    const name = inSchema ? lower(after) : lower(token);
    this.at += inSchema ? 3 : 1;
    const table = inSchema ? `information_schema.${name}` : name;
    if (before?.text !== '.' && own(TABLES, table)) {
      this.tables.add(table);
      return cteName(table);
    }
    const template = before?.text === '.' || isWord(before, 'AS') ? undefined : own(FUNCTIONS, name);
    if (template && (this.tokens[this.at]?.text === '(' || (token.kind === 'word' && KEYWORDS.test(name)))) {
      const call = `(${template(this.args(), this.scope)})`;
      const isItem =
        isOutermost &&
        (isWord(before, 'SELECT') || before?.text === ',') &&
        !this.isOfCatalog &&
        [undefined, ','].includes(this.tokens[this.at]?.text);
      return isItem ? `${call} AS ${name}` : call;
    }
    if (inSchema) return `${token.text}.${after?.text}`;
    return this.isOfCatalog ? this.inDuckDialect(token, before) : token.text;
  }

  private inDuckDialect(token: Token, before: Token | undefined): string {
    if (before?.text === ':') return own(CASTS, lower(token)) ?? token.text;
    if (token.kind !== 'string') return token.text;
    // DuckDB's `~` must match the whole text.
    if (before?.text === '~' && this.tokens[this.at - 3]?.text !== '~') return `('.*(?:' || ${token.text} || ').*')`;
    if (this.tokens[this.at]?.text !== ':' || lower(this.tokens[this.at + 2]) !== 'regclass') return token.text;
    this.at += 3;
    const text = tokenValue(token);
    return /^\d+$/.test(text) ? text : literal(String(oidByName(text, this.scope)));
  }

  private args(): string[] {
    const args: string[] = [];
    if (this.tokens[this.at]?.text !== '(') return args;
    while (this.tokens[this.at] && this.tokens[this.at++]?.text !== ')') args.push(`(${this.text(true)})`);
    return args;
  }
}

const readsCatalog = (tokens: readonly Token[]): boolean =>
  tokens.some((token) => lower(token) === 'information_schema' || own(TABLES, lower(token)));

/** The SQL to run. A query that does not mention the catalog stays as it is. */
export async function withCatalog(db: Database, settings: SessionSettings, query: SqlText): Promise<string> {
  if (!NAMES.test(query.sql)) return query.sql;
  const relations = readsCatalog(query.tokens) ? await relationsOf(db) : { schemas: [], tables: [] };
  const scope = {
    ...relations,
    database: settings.show('database')[1],
    schema: settings.database,
    user: settings.show('user')[1],
    settings: settings.all(),
  };
  const rewriter = new Rewriter(plainTokens(query), scope);
  const text = rewriter.text().trim();
  const ctes = Object.entries(TABLES)
    .filter(([name]) => rewriter.tables.has(name))
    .map(([name, table]) => `${cteName(name)} AS (${tableSql(table, scope)})`);
  if (ctes.length === 0) return text;
  const start = /^WITH\s+(RECURSIVE\s+)?/i.exec(text)?.[0];
  return start ? `${start}${ctes}, ${text.slice(start.length)}` : `WITH ${ctes} ${text}`;
}
