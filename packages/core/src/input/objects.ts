import { invalid, messageOf, shown } from '../errors.ts';
import { limits } from '../limits.ts';
import { checkColumnCount } from '../model/define.ts';
import { foldCase, repeated } from '../model/names.ts';
import type { KnownRows } from './json.ts';
import { rowTooLarge } from './lines.ts';

const CHUNK_CHARACTERS = 512 * 1024;
const LONE_SURROGATE = /\p{Cs}/u;

/** JSON, with the bare NaN and Infinity that DuckDB reads. `JSON.stringify` would make them NULL, and a Map `{}`. */
function valueJson(value: unknown): string {
  switch (typeof value) {
    case 'number':
      // Past 2^53, `String` pads the shortest digits with zeros, which is another integer.
      return Math.abs(value) > Number.MAX_SAFE_INTEGER && Math.abs(value) < 1e21
        ? String(BigInt(value))
        : String(value);
    case 'bigint':
    case 'boolean':
      return String(value);
    case 'string':
      if (LONE_SURROGATE.test(value)) throw new Error(`${shown(value)} is not valid Unicode`);
      return JSON.stringify(value);
    case 'undefined':
      return 'null';
    case 'object':
      if (value === null) return 'null';
      if (value instanceof Date) return `"${value.toISOString()}"`;
      if (Array.isArray(value)) return `[${Array.from(value, valueJson)}]`;
      if (isPlain(value))
        return `{${Object.entries(value).map(([key, inner]) => `${valueJson(key)}:${valueJson(inner)}`)}}`;
  }
  throw new Error(`a ${(value as object).constructor?.name} cannot be stored`);
}

const isPlain = (value: object): boolean => Object.prototype.toString.call(value) === '[object Object]';

export interface EncodedRows extends KnownRows {
  readonly chunks: readonly Buffer[];
}

/** Turns a program's objects into lines of JSON, the form in which DuckDB and the HTTP route take them. */
export function encodeObjects(rows: readonly unknown[]): EncodedRows {
  const prefixes = new Map<string, string>();
  const chunks: Buffer[] = [];
  const folded = new Set<string>();
  let text = '';
  for (const [index, row] of rows.entries()) {
    if (typeof row !== 'object' || row === null || !isPlain(row))
      throw invalid(`row ${index + 1}: a row must be an object`);
    const keys = Object.keys(row);
    let line = '';
    for (const key of keys) {
      if (!prefixes.has(key)) {
        prefixes.set(key, `,${JSON.stringify(key)}:`);
        checkColumnCount(folded.add(foldCase(key)).size);
      }
      try {
        line += prefixes.get(key) + valueJson((row as Record<string, unknown>)[key]);
      } catch (error) {
        throw invalid(`row ${index + 1}, column ${shown(key)}: ${messageOf(error)}`);
      }
    }
    if (line.length * 3 > limits.rowBytes && Buffer.byteLength(line) >= limits.rowBytes)
      throw rowTooLarge(undefined, `row ${index + 1}`);
    const twice = folded.size < prefixes.size ? repeated(keys) : undefined;
    if (twice !== undefined) throw invalid(`row ${index + 1}: column ${shown(twice)} is given twice`);
    text += `{${line.slice(1)}}\n`;
    if (text.length < CHUNK_CHARACTERS) continue;
    chunks.push(Buffer.from(text));
    text = '';
  }
  return { chunks: [...chunks, Buffer.from(text)], keys: [...prefixes.keys()], rows: rows.length };
}
