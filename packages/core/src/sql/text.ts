// A script is tokenized once. Its statements, and the queries inside them, carry their own tokens along.

import { tooLarge } from '../common/errors.ts';
import { limits } from '../common/limits.ts';
import { depthChange, type Token, tokenize } from './tokens.ts';

/** SQL with its tokens. Those of a text that Filo wrote itself are found when they are first asked for. */
export class SqlText {
  constructor(
    readonly sql: string,
    private known?: readonly Token[],
  ) {}

  static of(text: string | SqlText): SqlText {
    return typeof text === 'string' ? new SqlText(text) : text;
  }

  get tokens(): readonly Token[] {
    this.known ??= tokenize(this.sql);
    return this.known;
  }

  /** The tokens from index `first` up to, not including, `end`. */
  slice(first: number, end: number): SqlText {
    if (first === 0 && end === this.tokens.length) return this;
    const tokens = this.tokens.slice(first, end);
    const shift = tokens[0]?.start ?? 0;
    const shifted = tokens.map((token) => ({ ...token, start: token.start - shift, end: token.end - shift }));
    return new SqlText(this.sql.slice(shift, tokens.at(-1)?.end), shifted);
  }
}

/** The statements of a script. Each has plain blanks between its tokens, and `$n` for every parameter. */
export function statementsOf(sql: string): SqlText[] {
  const most = limits.sqlCharacters;
  if (sql.length > most)
    throw tooLarge(`the SQL is longer than ${most} characters; write rows as data, and lists as parameters`);
  const statements: SqlText[] = [];
  let tokens: Token[] = [];
  let [text, end, parameters, depth] = ['', 0, 0, 0];
  for (const token of [...tokenize(sql), { kind: 'symbol', text: ';', start: sql.length, end: sql.length } as const]) {
    depth = Math.max(0, depth + depthChange(token));
    if (depth > limits.sqlDepth) throw tooLarge(`the SQL nests brackets more than ${limits.sqlDepth} deep`);
    if (token.text === ';') {
      if (text) statements.push(new SqlText(text, tokens));
      [text, tokens, parameters] = ['', [], 0];
      continue;
    }
    const { kind } = token;
    // `LIMIT?` must not become the one word `LIMIT$1`.
    const needsBlank = token.start > end || (kind === 'parameter' && tokens.at(-1)?.kind === 'word');
    // DuckDB reports places in the text after it has replaced wide spaces, so they must not shift.
    if (text && needsBlank) text += sql.slice(end, token.start).includes('\n') ? '\n' : ' ';
    const spelt = kind === 'parameter' ? `$${token.text.slice(1) || ++parameters}` : token.text;
    tokens.push({ kind, text: spelt, start: text.length, end: text.length + spelt.length });
    text += spelt;
    end = token.end;
  }
  return statements;
}

export const splitStatements = (sql: string): string[] => statementsOf(sql).map((statement) => statement.sql);
