import { type FiloError, invalid, tooLarge } from '../common/errors.ts';
import { limits } from '../common/limits.ts';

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
  return Object.assign(invalid(`syntax error: a ${what} is never closed`), { position: { start, end: sql.length } });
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

export interface Span {
  readonly start: number;
  readonly end: number;
}

export interface Edit extends Span {
  readonly text: string;
  /** Orders the edits that start at one place. */
  readonly rank?: number;
}

/** Two insertions. Those of a span that lies within another go inside that one's. */
export const around = ({ start, end }: Span, before: string, after: string): Edit[] => [
  { start, end: start, text: before, rank: -end },
  { start: end, end, text: after, rank: Number.MIN_SAFE_INTEGER + end - start },
];

/** In the order of the text. One that lies inside an earlier one is dropped with it. */
function inOrder(edits: readonly Edit[]): Edit[] {
  let at = 0;
  return edits
    .toSorted(
      (a, b) => a.start - b.start || (a.rank ?? 0) - (b.rank ?? 0) || Number(a.end > a.start) - Number(b.end > b.start),
    )
    .filter(({ start, end }) => {
      if (start < at) return false;
      at = end;
      return true;
    });
}

export function applyEdits(sql: string, edits: readonly Edit[]): string {
  let [result, at] = ['', 0];
  for (const { start, end, text } of inOrder(edits)) {
    result += sql.slice(at, start) + text;
    at = end;
  }
  return result + sql.slice(at);
}

/** From a place in the edited text to the place that it had. One in an edit's own text gives that `side` of the edit. */
export function placeBefore(edits: readonly Edit[]): (place: number, side?: 'start' | 'end') => number | undefined {
  let shift = 0;
  const moved = inOrder(edits).map((edit) => {
    const from = edit.start + shift;
    shift += edit.text.length - (edit.end - edit.start);
    return { edit, from, to: from + edit.text.length, shift };
  });
  return (place, side) => {
    let [low, high] = [0, moved.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((moved[middle]?.from ?? 0) + Number(side === 'end') <= place) low = middle + 1;
      else high = middle;
    }
    const last = moved[low - 1];
    return last && place < last.to ? side && last.edit[side] : place - (last?.shift ?? 0);
  };
}

/** The statements of a script. Each has plain blanks between its tokens, and `$n` for every parameter. */
export function splitStatements(sql: string): string[] {
  if (sql.length > limits.sqlCharacters) {
    throw tooLarge(
      `the SQL is longer than ${limits.sqlCharacters} characters; write rows as data, and lists as parameters`,
    );
  }
  const statements: string[] = [];
  let [text, end, parameters, depth] = ['', 0, 0, 0];
  for (const token of [...tokenize(sql), { kind: 'symbol', text: ';', start: sql.length, end: sql.length } as const]) {
    depth = Math.max(0, depth + depthChange(token));
    if (depth > limits.sqlDepth) throw tooLarge(`the SQL nests brackets more than ${limits.sqlDepth} deep`);
    if (token.text === ';') {
      if (text) statements.push(text);
      [text, parameters] = ['', 0];
      continue;
    }
    // DuckDB reports places in the text after it has replaced wide spaces, so they must not shift.
    if (text && token.start > end) text += sql.slice(end, token.start).includes('\n') ? '\n' : ' ';
    text += token.kind === 'parameter' ? `$${token.text.slice(1) || ++parameters}` : token.text;
    end = token.end;
  }
  return statements;
}
