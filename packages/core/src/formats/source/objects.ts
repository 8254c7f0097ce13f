// Writes a program's objects as lines of JSON, so that they are read by the same rules as a file.
import { inspect } from 'node:util';
import { FiloError, invalid, messageOf, shown } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import { repeated } from '../../schema/names.ts';
import type { OnReject } from './input.ts';
import { rowTooLarge } from './line-faults.ts';

const CHUNK_CHARACTERS = 512 * 1024;
const TOO_DEEP = 'it is nested too deep, or holds itself';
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

/** Whether `JSON.stringify`, which is faster, writes it as `valueJson` does, half a surrogate pair aside. */
const isSimple = (value: unknown): boolean =>
  typeof value === 'number'
    ? Math.abs(value) <= Number.MAX_SAFE_INTEGER
    : typeof value === 'string' || typeof value === 'boolean' || value === null;

class LineEncoder {
  /** The keys of the last row, which had none twice. */
  private keys: readonly string[] = [];
  private readonly prefixes = new Map<string, string>();

  encode(row: unknown, place: string): string {
    if (typeof row !== 'object' || row === null || !isPlain(row)) throw invalid(`${place}: a row must be an object`);
    const keys = Object.keys(row);
    const twice = keys.some((key, index) => key !== this.keys[index]) ? repeated(keys) : undefined;
    if (twice !== undefined) throw invalid(`${place}: column ${shown(twice)} is given twice`);
    this.keys = keys;
    let line = !('toJSON' in row) && Object.values(row).every(isSimple) ? JSON.stringify(row) : undefined;
    if (line === undefined || line.includes('\\ud')) line = this.byMembers(row, place);
    if (line.length * 3 > limits.rowBytes && Buffer.byteLength(line) >= limits.rowBytes)
      throw rowTooLarge(undefined, place);
    return line;
  }

  private byMembers(row: object, place: string): string {
    let line = '';
    for (const key of this.keys) {
      try {
        if (!this.prefixes.has(key)) this.prefixes.set(key, `,${valueJson(key)}:`);
        line += this.prefixes.get(key) + valueJson((row as Record<string, unknown>)[key]);
      } catch (error) {
        const fault = error instanceof RangeError && /stack/.test(error.message) ? TOO_DEEP : messageOf(error);
        throw invalid(`${place}, column ${shown(key)}: ${fault}`);
      }
    }
    return `{${line.slice(1)}}`;
  }
}

/**
 * Turns a program's objects into lines of JSON, the form in which every way in takes them. With `reject`, one that
 * JSON cannot hold goes there, and leaves a blank line, so that line n is row n.
 */
export function encodeObjects(rows: readonly unknown[], reject?: OnReject): Buffer {
  const encoder = new LineEncoder();
  const chunks: Buffer[] = [];
  let text = '';
  for (const [index, row] of rows.entries()) {
    const place = `row ${index + 1}`;
    try {
      text += `${encoder.encode(row, place)}\n`;
    } catch (error) {
      if (!reject || !(error instanceof FiloError)) throw error;
      const reason = error.message.slice(place.length + 2);
      reject({ place, reason, text: inspect(row, { breakLength: Infinity, maxStringLength: 1024 }) });
      text += '\n';
    }
    if (text.length < CHUNK_CHARACTERS) continue;
    chunks.push(Buffer.from(text));
    text = '';
  }
  return chunks.length > 0 ? Buffer.concat([...chunks, Buffer.from(text)]) : Buffer.from(text);
}

/** Objects travel one to a line, but their writer knows them as rows. */
export const asRowPlace = (text: string): string => text.replace(/^line (?=\d)/, 'row ');
