// Filo's lexer. DuckDB parses queries, but Filo reads its own statements, and finds places in a query, by tokens.
import { type FiloError, invalid } from '../common/errors.ts';

export interface Token {
  /** `name` is an identifier in double quotes; `symbol` is one character. */
  readonly kind: 'word' | 'name' | 'string' | 'number' | 'parameter' | 'symbol';
  readonly text: string;
  readonly start: number;
  readonly end: number;
}

/** The spaces beyond ASCII that DuckDB also takes for blanks. */
const WIDE_SPACES = '\\u00a0\\u2000-\\u200f\\u202f\\u205f\\u2060\\u3000\\ufeff';
const LETTER = `[^\\0-@\\[-^\`{-\\x7f${WIDE_SPACES}]`;

const BLANK = new RegExp(`[ \\t\\n\\r\\f\\v${WIDE_SPACES}]+|--[^\\n\\r]*`, 'y');
const DOLLAR_TAG = new RegExp(`\\$(?:${LETTER}(?:${LETTER}|\\d)*)?\\$`, 'y');
const PLAIN: ReadonlyArray<readonly [Token['kind'], RegExp]> = [
  ['parameter', /\$\d+|\?\d*/y],
  ['word', new RegExp(`${LETTER}(?:${LETTER}|[\\d$])*`, 'y')],
  ['number', /(?:\d[\d_]*\.?[\d_]*|\.\d+)(?:[eE][+-]?\d+)?/y],
];

function matchEnd(pattern: RegExp, sql: string, at: number): number | undefined {
  pattern.lastIndex = at;
  return pattern.test(sql) ? pattern.lastIndex : undefined;
}

function unfinished(what: string, sql: string, start: number): FiloError {
  const error = invalid(`syntax error: a ${what} is never closed`, 'syntax');
  return Object.assign(error, { position: { start, end: sql.length } });
}

function quotedEnd(sql: string, open: number, backslashes: boolean): number {
  for (let at = open + 1; at < sql.length; at++) {
    if (backslashes && sql[at] === '\\') at++;
    else if (sql[at] === sql[open] && sql[++at] !== sql[open]) return at;
  }
  throw unfinished(sql.charAt(open), sql, open);
}

function commentEnd(sql: string, open: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = open;
  let depth = 0;
  for (let mark = marks.exec(sql); mark; mark = marks.exec(sql)) {
    depth += mark[0] === '/*' ? 1 : -1;
    if (depth === 0) return marks.lastIndex;
  }
  throw unfinished('comment', sql, open);
}

function nextToken(sql: string, at: number): [Token['kind'], number] {
  if (sql[at] === "'") return ['string', quotedEnd(sql, at, false)];
  if (sql[at] === '"') return ['name', quotedEnd(sql, at, false)];
  if (sql[at + 1] === "'" && (sql[at] === 'e' || sql[at] === 'E')) return ['string', quotedEnd(sql, at + 1, true)];
  const tagEnd = sql[at] === '$' ? matchEnd(DOLLAR_TAG, sql, at) : undefined;
  if (tagEnd !== undefined) {
    const close = sql.indexOf(sql.slice(at, tagEnd), tagEnd);
    if (close < 0) throw unfinished(sql.slice(at, tagEnd), sql, at);
    return ['string', close + tagEnd - at];
  }
  for (const [kind, pattern] of PLAIN) {
    const end = matchEnd(pattern, sql, at);
    if (end !== undefined) return [kind, end];
  }
  return ['symbol', at + 1];
}

function scan(sql: string): Token[] {
  const tokens: Token[] = [];
  for (let start = 0; start < sql.length; ) {
    const blankEnd = sql.startsWith('/*', start) ? commentEnd(sql, start) : matchEnd(BLANK, sql, start);
    const [kind, end] = blankEnd === undefined ? nextToken(sql, start) : [undefined, blankEnd];
    if (kind) tokens.push({ kind, text: sql.slice(start, end), start, end });
    start = end;
  }
  return tokens;
}

/** Splits SQL as DuckDB's lexer does, far enough to find statements, names and brackets. */
export function tokenize(sql: string): Token[] {
  if (/[\0\p{Cs}]/u.test(sql))
    throw invalid('SQL cannot hold a NUL or a lone surrogate; pass such a value as a parameter');
  return scan(sql);
}

/** Whether the text ends with a whole statement and its semicolon, or holds none at all. */
export function isComplete(sql: string): boolean {
  try {
    return (scan(sql).at(-1)?.text ?? ';') === ';';
  } catch {
    return false;
  }
}

export const isWord = (token: Token | undefined, word: string): boolean =>
  token?.kind === 'word' && token.text.length === word.length && token.text.toUpperCase() === word;

/** What a name or plain string stands for. */
export function tokenValue({ kind, text }: Token): string {
  const quote = text[0] as string;
  return kind === 'name' || (kind === 'string' && quote === "'")
    ? text.slice(1, -1).replaceAll(quote + quote, quote)
    : text;
}

export const depthChange = (token: Token): number =>
  token.kind !== 'symbol' ? 0 : '([{'.includes(token.text) ? 1 : ')]}'.includes(token.text) ? -1 : 0;

/** The index at which `depth` open brackets are closed, going from `from` in the direction `step`. */
export function closing(tokens: readonly Token[], from: number, step: number, depth: number): number {
  let at = from;
  for (let left = depth; left > 0 && tokens[at + step]; left += step * depthChange(tokens[at] as Token)) at += step;
  return at;
}

/** The index of the bracket that closes the one at `open`. */
export const closingBracket = (tokens: readonly Token[], open: number): number => closing(tokens, open, 1, 1);
