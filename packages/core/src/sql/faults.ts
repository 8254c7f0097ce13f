// Finds the place of a fault in the text that the user wrote. Filo rewrites a statement before DuckDB sees it, so
// offsets mean nothing by then, and a place is found again by its tokens.

import { FiloError, type Position } from '../common/errors.ts';
import { missingColumn } from '../duckdb/faults.ts';
import { foldCase } from '../schema/names.ts';
import { type Token, tokenize, tokenValue } from './tokens.ts';

/** Enough to tell two places apart, and a bound on the search. */
const CONTEXT_TOKENS = 64;

export class SyntaxFault extends FiloError {
  /** The token at fault, and then those before it, backwards. A semicolon stands for the start. */
  readonly #trail: readonly string[];

  /** `offset` is in `sql`; past its last token, that one is at fault. */
  constructor(message: string, sql: string, offset: number) {
    super('invalid', message, { reason: 'syntax' });
    const tokens = tokenize(sql).filter(({ start }) => start <= offset);
    this.#trail = [';', ...tokens.map(({ text }) => text)].slice(-CONTEXT_TOKENS).reverse();
  }

  findIn(tokens: readonly Token[]): Token | undefined {
    let [best, longest]: [Token | undefined, number] = [undefined, 0];
    for (const [index, token] of tokens.entries()) {
      const differs = this.#trail.findIndex((text, back) => text !== (tokens[index - back]?.text ?? ';'));
      const length = differs < 0 ? this.#trail.length : differs;
      if (length > longest) [best, longest] = [token, length];
    }
    return best;
  }
}

const MISSING_OTHER =
  /^dataset (?:[^.]*\.)?(.+?) does not exist|with name (\S+) does not|(?:Referenced table|column name|column) "(.+?)"/;

function namedIn(tokens: readonly Token[], { message }: FiloError): Token | undefined {
  const name = missingColumn(message) ?? MISSING_OTHER.exec(message)?.slice(1).find(Boolean);
  return tokens.find((token) => token.kind !== 'string' && foldCase(tokenValue(token)) === foldCase(name ?? ''));
}

function statementTokens(tokens: readonly Token[], wanted: number): Token[] {
  let statement = 0;
  return tokens.filter((token, index) => {
    if (token.text !== ';') return statement === wanted;
    if ((tokens[index - 1]?.text ?? ';') !== ';') statement++;
    return false;
  });
}

function positionOf(error: FiloError, script: string, statement: number): Position | undefined {
  const tokens = statementTokens(tokenize(script), statement);
  const token = error instanceof SyntaxFault ? error.findIn(tokens) : namedIn(tokens, error);
  const [first, last] = [token ?? tokens[0], token ?? tokens.at(-1)];
  return first && last && { start: first.start, end: last.end };
}

/** Gives a fault of the caller's its position. `statement` is the index of the one that failed. */
export function located(error: unknown, script: string, statement: number): unknown {
  if (!(error instanceof FiloError) || !['invalid', 'not_found', 'conflict'].includes(error.code)) return error;
  const position = error.position ?? positionOf(error, script, statement);
  return position ? Object.assign(error, { position }) : error;
}
