// A message becomes objects, so that each can be judged alone. What is wrong with one throws `invalid`.
import { gunzipSync } from 'node:zlib';
import { parse } from 'csv-parse/sync';
import { invalid, messageOf, shown } from '../errors.ts';
import { limits } from '../limits.ts';
import type { Definition } from '../model/definition.ts';
import { findColumn } from '../model/definition.ts';

export function textOf(data: Uint8Array): string {
  let bytes = data;
  try {
    if (data[0] === 0x1f && data[1] === 0x8b) bytes = gunzipSync(data, { maxOutputLength: limits.messageBytes });
  } catch (error) {
    throw invalid(`the gzip data is broken, or holds over ${limits.messageBytes} bytes: ${messageOf(error)}`);
  }
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    throw invalid('the text is not UTF-8');
  }
}

const SUSPECT = /\d[\d.]{15}|\d[eE][+-]?\d|NaN|Infinity/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?(?:(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|Infinity)|NaN/g;

/** Numbers that a double might bend are kept as text, which the column's type then reads exactly. */
function parseJson(text: string): unknown {
  const isExact = (number: string): boolean =>
    !/[\d.]{16}|[eE]-\d{3}/.test(number) && Math.abs(Number(number)) <= Number.MAX_SAFE_INTEGER;
  const quoted = (token: string): string => (token[0] === '"' || isExact(token) ? token : `"${token}"`);
  try {
    return JSON.parse(SUSPECT.test(text) ? text.replace(STRING_OR_NUMBER, quoted) : text);
  } catch (error) {
    throw invalid(`this is not valid JSON: ${messageOf(error)}`);
  }
}

export function readEnvelope(text: string): { dataset: string; rows: unknown[] } {
  const { dataset, rows, ...others } = Object(parseJson(text));
  if (typeof dataset !== 'string' || !Array.isArray(rows)) {
    throw invalid('a record must be {"dataset": "name", "rows": [{…}, …]}');
  }
  const [other] = Object.keys(others);
  if (other !== undefined) throw invalid(`a record has "dataset" and "rows", and no ${shown(other)}`);
  return { dataset, rows };
}

/** An object, an array of them, or one on each line. */
function jsonRows(text: string): unknown[] {
  const byLine = /[}\]][ \t\r]*\n\s*[{[]/.test(text);
  return (byLine ? text.split('\n').filter((line) => line.trim()) : [text]).flatMap(parseJson);
}

/** Lines in the order of the dataset's columns, unless the first of several names the columns. */
function csvRows(text: string, { columns }: Definition): unknown[] {
  const hasEmptyStrings = text.includes('""');
  let lines: (string | null)[][];
  try {
    lines = parse(text, {
      skip_empty_lines: true,
      relax_column_count: true,
      record_delimiter: ['\r\n', '\n', '\r'],
      to: limits.messageRows + 2,
      // A cast is slow, and needed only to tell an empty string from NULL.
      cast: hasEmptyStrings && ((cell, { quoting }) => (cell === '' && !quoting ? null : cell)),
    });
  } catch (error) {
    throw invalid(`this is not valid CSV: ${messageOf(error)}`);
  }
  const named = lines[0]?.slice(0, columns.length).flatMap((cell) => findColumn(columns, cell ?? '') ?? []) ?? [];
  const hasHeader = lines.length > 1 && named.length > 0 && new Set(named).size === lines[0]?.length;
  const order = hasHeader ? named : columns;
  return lines.slice(Number(hasHeader)).map((cells, row) => {
    if (cells.length !== order.length)
      throw invalid(`row ${row + 1} has ${cells.length} values for ${order.length} columns`);
    // Tools that quote every cell write "" for a missing number.
    return Object.fromEntries(
      order.map(({ name, type }, at) => [name, type === 'string' && hasEmptyStrings ? cells[at] : cells[at] || null]),
    );
  });
}

export function rowsOfText(text: string, definition: Definition): unknown[] {
  return definition.source?.format === 'csv' ? csvRows(text, definition) : jsonRows(text);
}
