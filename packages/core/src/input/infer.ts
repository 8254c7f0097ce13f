import type { Job } from '../context.ts';
import { foldCase } from '../model/names.ts';
import type { ColumnSpec } from '../model/spec.ts';
import { type ColumnType, typeForSql } from '../model/types.ts';
import { compactDate, DAY, INSTANT, matches, NOT_FINITE } from './cast.ts';
import type { SourceTable } from './input.ts';
import { withTidying } from './read-faults.ts';
import { respellings } from './spelling.ts';

// What a field's values look like, one bit each.
const INTEGER = 1;
/** Past 2^53, where a double would bend it. */
const LARGE_INTEGER = 2;
const FRACTION = 4;
const BOOL = 8;
const DATE = 16;
const TIMESTAMP = 32;
const TEXT = 64;
/** "NaN" or "Infinity", which is a number among numbers and a word otherwise. */
const SPECIAL = 128;

function shapeSql(value: string, isJson: boolean): string {
  const quote = isJson ? '"' : '';
  const text = isJson ? value : `trim(${value})`;
  // A leading zero or plus marks a code, such as a postcode or a phone number, and not a number.
  return `bit_or(CASE WHEN ${value} IS NULL OR ${text} = '${isJson ? 'null' : ''}' THEN 0
    WHEN ${matches(text, String.raw`-?(?:0|[1-9]\d{0,14})`)} THEN ${INTEGER}
    WHEN ${matches(text, String.raw`-?[1-9]\d*`)} THEN CASE WHEN TRY_CAST(${text} AS BIGINT) IS NULL THEN ${TEXT} ELSE ${LARGE_INTEGER} END
    WHEN ${matches(text, String.raw`-?(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?${isJson ? '|-?NaN|-?Infinity' : ''}`)} THEN ${FRACTION}
    WHEN ${matches(text, `${quote}${INSTANT}${quote}`)} THEN ${TIMESTAMP}
    WHEN ${matches(text, `${quote}${DAY}${quote}`)} THEN ${DATE}
    WHEN ${matches(text, isJson ? 'true|false' : '(?i)true|false|yes|no')} THEN ${BOOL}
    WHEN ${matches(text, `${quote}${NOT_FINITE}${quote}`)} THEN ${SPECIAL}
    ELSE ${TEXT} END)`;
}

function typeOfShapes(shapes: number): ColumnType | undefined {
  const only = (allowed: number): boolean => (shapes & ~allowed) === 0;
  if (shapes === 0) return undefined;
  if (only(INTEGER | LARGE_INTEGER)) return 'long';
  if (only(INTEGER | FRACTION | SPECIAL) && shapes !== SPECIAL) return 'double';
  if (only(BOOL)) return 'bool';
  if (only(DATE)) return 'date';
  return only(DATE | TIMESTAMP) ? 'timestamp' : 'string';
}

function widen(a: ColumnType | undefined, b: ColumnType | undefined): ColumnType | undefined {
  if (!a || !b || a === b) return a ?? b;
  const pair = [a, b].sort().join();
  const wider: Record<string, ColumnType> = {
    'int,long': 'long',
    'double,int': 'double',
    'double,long': 'double',
    'date,timestamp': 'timestamp',
  };
  return wider[pair] ?? 'string';
}

/** Types for the fields that are `wanted`, from every row of every table. A field with only NULLs is a string. */
export async function inferColumns(
  job: Job,
  tables: readonly SourceTable[],
  wanted: (name: string) => boolean,
): Promise<ColumnSpec[]> {
  const found = new Map<string, { name: string; shapes: number; declared?: ColumnType }>();
  for (const table of tables) {
    const fields = [...table.fields.entries()].filter(([, { name }]) => wanted(name));
    const isText = table.syntax !== 'typed' && fields.length > 0;
    // One expression over all cells: DuckDB's time to plan one for each field grows with the square of their number.
    const cells = () => {
      const values = fields.map(([index, { name, spelling, compactDates }]) => {
        // Eight digits are as likely a number, so the name decides.
        if (compactDates && /date|day/i.test(name))
          return `coalesce(strftime(${compactDate(`f${index}`)}, '%Y-%m-%d'), f${index})`;
        const steps = spelling?.kind ? respellings(table, index, spelling.kind === 'number' ? 'double' : 'date') : [];
        // What cannot be respelled makes its column text.
        return steps.reduce((text, respell) => `coalesce(${respell(`trim(${text})`)}, ${text} || '?')`, `f${index}`);
      });
      return `SELECT unnest([${values}]) AS cell, unnest([${[...fields.keys()]}]) AS place FROM (${table.rawSql ?? table.sql})`;
    };
    const shapes = () =>
      job.duckdb.rows(
        `SELECT ${shapeSql('cell', table.syntax === 'json')} FROM (${cells()}) GROUP BY place ORDER BY place`,
      );
    const row = isText ? await withTidying(job, table, shapes) : [];
    for (const [place, [, { name, type }]] of fields.entries()) {
      const column = found.get(foldCase(name)) ?? { name, shapes: 0 };
      if (isText) column.shapes |= Number(row[place]?.[0] ?? 0);
      else column.declared = widen(column.declared, typeForSql(type) ?? 'string');
      found.set(foldCase(name), column);
    }
  }
  return [...found.values()].map(({ name, shapes, declared }) => ({
    name,
    type: widen(declared, typeOfShapes(shapes)) ?? 'string',
  }));
}
