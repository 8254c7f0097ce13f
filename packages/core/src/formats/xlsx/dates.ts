// A spreadsheet stores a date or a time as a number of days. Only the cell's format tells it from any other number.
import { DAY_MS } from '../../schema/scalar.ts';

export type NumberKind = 'number' | 'date' | 'timestamp' | 'time';

/** The ids of the formats that a workbook uses without defining them. */
const BUILT_IN = [
  ['date', [14, 15, 16, 17, 27, 28, 29, 30, 31, 34, 35, 36, 50, 51, 52, 53, 54, 55, 56, 57, 58, 71, 72, 73, 74, 81]],
  ['time', [18, 19, 20, 21, 32, 33, 45, 46, 47, 75, 76, 78, 79, 80]],
  ['timestamp', [22, 77]],
] satisfies [NumberKind, number[]][];

export function numberKind(id: number, code: string | undefined): NumberKind {
  if (code === undefined) return BUILT_IN.find(([, ids]) => ids.includes(id))?.[0] ?? 'number';
  // Literal text, padding, colours, conditions and locales say nothing of the value.
  const letters = code.toLowerCase().replace(/"[^"]*"|[\\_*].|\[(?!(?:h+|m+|s+)\])[^\]]*\]|general|am\/pm|a\/p/g, '');
  if (/[#?]|(?<!s\]?[.,]0*)0/.test(letters)) return 'number';
  const hasTime = /[hs]|\[m/.test(letters);
  if (hasTime) return /[dy]|mmm/.test(letters) && !letters.includes('[') ? 'timestamp' : 'time';
  return /[dmy]/.test(letters) ? 'date' : 'number';
}

const clockOf = (ms: number): string => new Date(ms).toISOString().slice(-13, -1).replace('.000', '');

/** To the millisecond, which is all that a double of days holds. Undefined outside the years 1 to 9999. */
export function dateText(days: number, kind: Exclude<NumberKind, 'number'>, is1904: boolean): string | undefined {
  const ms = Math.round(days * DAY_MS);
  if (!(Math.abs(days) < 4e6)) return undefined;
  if (kind === 'time') {
    const hours = String(Math.floor(Math.abs(ms) / 3_600_000)).padStart(2, '0');
    return `${ms < 0 ? '-' : ''}${hours}${clockOf(Math.abs(ms)).slice(2)}`;
  }
  // The 1900 system counts a 29 February 1900, which is given as it is shown and is no date.
  const isEarly = !is1904 && ms >= DAY_MS && ms < 60 * DAY_MS;
  const date = new Date(ms + (is1904 ? Date.UTC(1904, 0, 1) : Date.UTC(1899, 11, isEarly ? 31 : 30)));
  if (date.getUTCFullYear() < 1 || date.getUTCFullYear() > 9999) return undefined;
  const day = !is1904 && Math.floor(ms / DAY_MS) === 60 ? '1900-02-29' : date.toISOString().slice(0, 10);
  return kind === 'date' && ms % DAY_MS === 0 ? day : `${day} ${clockOf(date.getTime())}`;
}
