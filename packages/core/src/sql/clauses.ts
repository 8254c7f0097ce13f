// The parts that several of Filo's statements share.

import { invalid, shown } from '../common/errors.ts';
import type { Cursor } from './cursor.ts';
import type { Query, Tolerance } from './statement.ts';
import { SqlText } from './text.ts';
import { isWord } from './tokens.ts';

const PIVOTS = ['PIVOT', 'PIVOT_WIDER', 'UNPIVOT', 'PIVOT_LONGER'];
const QUERY_STARTS = ['SELECT', 'WITH', 'FROM', 'VALUES', 'TABLE', 'SUMMARIZE', '(', ...PIVOTS];
const BEHAVIORS = ['strict', 'run_on_full_table', 'do_nothing'] as const;

export const DEFAULT_TOLERANCE: Tolerance = { error: 0.2, confidence: 0.95, behavior: 'strict' };

export const seesQuery = (cursor: Cursor, ahead = 0): boolean => QUERY_STARTS.some((word) => cursor.sees(word, ahead));

/** The text of a query, up to any WITH ERROR. */
function queryText(cursor: Cursor): SqlText {
  if (!seesQuery(cursor)) throw cursor.fault('a SELECT');
  // A CTE may have the name `error`.
  const start = cursor.accept('WITH ERROR') ? 'WITH error ' : '';
  const summarizes = cursor.sees('SUMMARIZE');
  const text = cursor.partUntil('a query', 'WITH ERROR');
  if (!start && !summarizes) return text;
  return new SqlText(summarizes ? `FROM (${start}${text.sql})` : start + text.sql);
}

/** For a query whose rows are stored. */
export function exactQuery(cursor: Cursor): SqlText {
  const text = queryText(cursor);
  if (cursor.sees('WITH ERROR')) throw invalid('WITH ERROR can only end a SELECT that stands by itself');
  return text;
}

function fraction(cursor: Cursor, what: string): number {
  const value = Number(cursor.take(`a number for ${what}`, 'number'));
  if (!(value > 0 && value < 1)) throw invalid(`${what} must be above 0 and below 1, not ${value}`);
  return value;
}

function behavior(cursor: Cursor): Tolerance['behavior'] {
  const text = cursor.take('a behavior', 'string', 'word');
  const found = BEHAVIORS.find((name) => name === text.toLowerCase());
  if (!found) throw invalid(`there is no BEHAVIOR ${shown(text)}; use ${BEHAVIORS.join(', ')}`);
  return found;
}

const hasStreamWindow = ({ tokens }: SqlText): boolean =>
  tokens.some((word, i) => isWord(word, 'WINDOW') && tokens[i + 1]?.text === '(' && isWord(tokens[i + 2], 'DURATION'));

export function tolerantQuery(cursor: Cursor): Query {
  const query = queryText(cursor);
  if (hasStreamWindow(query))
    throw invalid('WINDOW (DURATION …) belongs in CREATE CONTINUOUS QUERY; here, group by time_bucket(…)');
  if (!cursor.accept('WITH ERROR')) return { query };
  const tolerance = { ...DEFAULT_TOLERANCE };
  if (cursor.peek() && cursor.peek()?.kind !== 'word') tolerance.error = fraction(cursor, 'ERROR');
  if (cursor.accept('CONFIDENCE')) tolerance.confidence = fraction(cursor, 'CONFIDENCE');
  if (cursor.accept('BEHAVIOR')) tolerance.behavior = behavior(cursor);
  return { query, tolerance };
}

export function optionList(cursor: Cursor): [name: string, text: string][] {
  if (!cursor.accept('OPTIONS')) return [];
  return cursor.bracketed(() => {
    const name = cursor.take('an option name', 'word', 'name', 'string');
    cursor.accept('=');
    return [name, cursor.take(`a value for ${name}`, 'string', 'name', 'number', 'word')];
  });
}

export const inDatabase = (cursor: Cursor): string | undefined =>
  cursor.accept('FROM') || cursor.accept('IN') ? cursor.name('a database name') : undefined;
