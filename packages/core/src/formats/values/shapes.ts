// What the values of a field look like, one bit for each kind, and the type that holds them all unchanged.
import type { ColumnType } from '../../schema/types.ts';
import { BOOLEAN, DAY, FINER_TIME, INSTANT } from './cast.ts';
import { fitsDouble, isPlainInteger, isPrintedAs, matches, NOT_FINITE } from './numbers.ts';

const INTEGER = 1;
/** Past 2^53, where a double would bend it. */
export const LARGE_INTEGER = 2;
const FRACTION = 4;
const BOOL = 8;
const DATE = 16;
const TIMESTAMP = 32;
const TEXT = 64;
/** A number with more digits than a double gives back. */
const LONG_FRACTION = 128;

// Each of these is a value only among other values of its kind, and a word or a code otherwise.
const SPECIAL = 256;
/** 12E3. */
const EXPONENT = 512;
/** Also Norway, and Norwegian. */
const NO = 1024;
/** 1234-56-78. */
const NO_DAY = 2048;

/** Beside another bit: the value would be stored in another spelling, which may be that of another value. */
export const LOOSE = 4096;
/** Beside `NO`: it is in capitals, as a country's code is. */
const CAPITALS = 8192;

/** The bits of one value. In JSON, strings still have their quotes. */
export function shapeSql(value: string, isJson: boolean): string {
  const quote = isJson ? '"' : '';
  const text = isJson ? value : `trim(${value})`;
  const ifReal = (shape: string): string =>
    `CASE WHEN TRY_CAST(substr(${text}, ${1 + quote.length}, 10) AS DATE) IS NULL THEN ${NO_DAY} ELSE ${shape} END`;
  // A leading zero or plus marks a code, such as a postcode or a phone number, and not a number.
  return `CASE WHEN ${value} IS NULL THEN 0
    WHEN ${matches(value, String.raw`0|-?[1-9]\d{0,14}`)} THEN ${INTEGER}
    WHEN CASE WHEN strlen(${value}) > 16 AND ${matches(value, String.raw`-?\d+\.\d+`)} THEN ${isPrintedAs(value, 'shortest')} END
      THEN ${FRACTION + LOOSE}
    WHEN ${text} = '${isJson ? 'null' : ''}' THEN 0
    WHEN ${matches(text, String.raw`-?(?:0|[1-9]\d*)`)} THEN CASE WHEN TRY_CAST(${text} AS BIGINT) IS NULL THEN ${TEXT}
      WHEN strlen(ltrim(${text}, '-')) <= 15 THEN ${INTEGER} ELSE ${LARGE_INTEGER} END + CASE WHEN ${isPlainInteger(value)} THEN 0 ELSE ${LOOSE} END
    WHEN ${matches(text, String.raw`-?(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?`)} THEN CASE
      WHEN strlen(${value}) <= 15 AND NOT contains(lower(${value}), 'e') THEN ${FRACTION}
      ${isJson ? '' : `WHEN strlen(${value}) <= 15 AND ${matches(text, String.raw`(?:0|\d\d+)[eE]\d\d?`)} THEN ${EXPONENT}`}
      WHEN ${fitsDouble(text)} THEN ${FRACTION} ELSE ${LONG_FRACTION} END + ${LOOSE}
    WHEN ${matches(text, `${quote}${INSTANT}${quote}`)}
      THEN ${ifReal(`${TIMESTAMP} + CASE WHEN strlen(${value}) > 26 AND regexp_matches(${value}, '${FINER_TIME}') THEN ${LOOSE} ELSE 0 END`)}
    WHEN ${matches(text, `${quote}${DAY}${quote}`)} THEN ${ifReal(`${DATE}`)}
    WHEN ${matches(text, isJson ? 'true|false' : BOOLEAN)} THEN CASE WHEN ${text} = 'NO' THEN ${NO + CAPITALS} WHEN lower(${text}) = 'no' THEN ${NO} ELSE ${BOOL} END + ${LOOSE}
    ${isJson ? `WHEN ${matches(text, '-?NaN|-?Infinity')} THEN ${FRACTION}` : ''}
    WHEN ${matches(text, `${quote}${NOT_FINITE}${quote}`)} THEN ${SPECIAL + LOOSE}
    ELSE ${TEXT} END`;
}

/** Settles what a `no` with no `yes` beside it is: what the field's name `suggests`, or else a code if it is in capitals. */
export function withAnswers(shapes: number, suggests: 'answers' | 'codes' | undefined): number {
  const isAnswer = suggests ? suggests === 'answers' : (shapes & CAPITALS) === 0;
  return (shapes & ~CAPITALS) | (shapes & NO && isAnswer ? BOOL : 0);
}

export function typeOfShapes(all: number): ColumnType | undefined {
  const shapes = all & ~LOOSE;
  const is = (needed: number, allowed = 0): boolean => (shapes & needed) !== 0 && (shapes & ~(needed | allowed)) === 0;
  if (shapes === 0) return undefined;
  if (is(INTEGER | LARGE_INTEGER)) return 'long';
  if (is(INTEGER, SPECIAL) || is(FRACTION, INTEGER | SPECIAL | EXPONENT)) return 'double';
  if (is(BOOL, NO)) return 'bool';
  if (is(DATE, NO_DAY)) return 'date';
  return is(TIMESTAMP, DATE | NO_DAY) ? 'timestamp' : 'string';
}

/** Whether the rows that follow could only confirm the type, or fail its cast. */
export const isTelling = (shapes: number): boolean =>
  typeOfShapes(shapes) !== 'string'
    ? shapes !== 0
    : [FRACTION, BOOL, TIMESTAMP].every((more) => typeOfShapes(shapes | more) === 'string');

/** Whether it is a string only because a double would round some of its numbers. */
export const wouldRound = (shapes: number): boolean =>
  (shapes & LONG_FRACTION) !== 0 && typeOfShapes((shapes & ~LONG_FRACTION) | FRACTION) === 'double';
