// Notices when the rows seem to lie inside one JSON value, so that a message can suggest a json_root.
import type { Member, RowScanner } from './row.ts';
import { isOpener } from './tokens.ts';

const MOST_DEPTH = 3;

const isObject = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const step = (key: string): string => (/^[\p{L}\p{N}_@-]+$/u.test(key) ? `.${key}` : `."${key}"`);

/** The paths below a value to its arrays of objects, with their lengths. */
function arraysIn(value: unknown, path: string, depth: number): [path: string, length: number][] {
  if (Array.isArray(value)) return value.length > 0 && value.every(isObject) ? [[path, value.length]] : [];
  if (!isObject(value) || depth === MOST_DEPTH) return [];
  return Object.entries(value).flatMap(([key, inner]) => arraysIn(inner, path + step(key), depth + 1));
}

function parsed(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    // It holds NaN or the like. A hint is not worth a parser that knows those.
    return undefined;
  }
}

/** The json_root that would make rows of the longest array of objects in these members, if they hold one. */
export function likelyRoot(row: RowScanner, members: readonly Member[]): string | undefined {
  const nested = members.filter(({ start }) => isOpener(row.bytes[start] as number));
  const arrays = nested.flatMap((member) => arraysIn(parsed(row.json(member)), `$${step(member.key.name)}`, 1));
  return arrays.sort(([, a], [, b]) => b - a)[0]?.[0];
}

/** Whether the members are a whole table: a list or numbered object for each column, or an array of arrays. */
export function holdsTable(row: RowScanner, members: readonly Member[]): boolean {
  const nested = members.filter(({ start }) => isOpener(row.bytes[start] as number));
  const values = nested.map((member) => parsed(row.json(member)));
  const isColumn = (value: unknown): value is object =>
    Array.isArray(value) || (isObject(value) && Object.keys(value).every((key) => /^\d+$/.test(key)));
  const lengths = new Set(values.map((value) => (isColumn(value) ? Object.keys(value).length : 0)));
  const [length = 0] = lengths;
  if (nested.length === members.length && lengths.size === 1 && length > 1) return true;
  const hasNames = members.some(({ key }) => /^(columns|fields|headers?)$/i.test(key.name));
  return hasNames && values.some((value) => Array.isArray(value) && value.length > 0 && value.every(Array.isArray));
}

export const TABLE_HINT =
  "the input is stored as one row, but looks like a table; write an object for each row, as pandas does with orient='records'";

export const rootHint = (root: string): string => `if the rows are the objects in ${root}, give json_root '${root}'`;
