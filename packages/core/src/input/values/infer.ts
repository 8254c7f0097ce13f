import type { Job } from '../../context.ts';
import { foldCase } from '../../model/names.ts';
import type { ColumnSpec } from '../../model/spec.ts';
import { type ColumnType, typeForSql } from '../../model/types.ts';
import type { Field, SourceTable } from '../input.ts';
import { withTidying } from '../read-faults.ts';
import { BOOLEAN, compactDate, DAY, INSTANT, matches, NOT_FINITE } from './cast.ts';
import { respellings } from './normalize.ts';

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

const GUESS_FROM_BYTES = 2 * 1024 * 1024;
const SAMPLE_CELLS = 100_000;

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
    WHEN ${matches(text, isJson ? 'true|false' : BOOLEAN)} THEN ${BOOL}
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

/** Eight digits are as likely a number, so the name decides. */
const isCompactDate = ({ name, compactDates }: Field): boolean => Boolean(compactDates) && /date|day/i.test(name);

function cellSql(table: SourceTable, field: Field): string {
  const index = table.fields.indexOf(field);
  if (isCompactDate(field)) return `coalesce(strftime(${compactDate(`f${index}`)}, '%Y-%m-%d'), f${index})`;
  const kind = field.spelling?.kind;
  const steps = kind ? respellings(table, index, kind === 'number' ? 'double' : 'date') : [];
  // What cannot be respelled makes its column text.
  return steps.reduce((text, respell) => `coalesce(${respell(`trim(${text})`)}, ${text} || '?')`, `f${index}`);
}

async function shapesOf(
  job: Job,
  table: SourceTable,
  fields: readonly Field[],
  rows?: number,
): Promise<Map<Field, number>> {
  if (fields.length === 0) return new Map();
  // One expression over all cells: DuckDB's time to plan one for each field grows with the square of their number.
  const cells = (): string =>
    `SELECT unnest([${fields.map((field) => cellSql(table, field))}]) AS cell, unnest([${[...fields.keys()]}]) AS place
    FROM (FROM (${table.rawSql ?? table.sql}) LIMIT ${rows ?? 'ALL'})`;
  const found = await withTidying(job, table, () =>
    job.duckdb.rows(
      `SELECT ${shapeSql('cell', table.syntax === 'json')} FROM (${cells()}) GROUP BY place ORDER BY place`,
    ),
  );
  return new Map(fields.map((field, place) => [field, Number(found[place]?.[0] ?? 0)]));
}

/** The shapes of the fields that the first rows speak for. Looking at every row takes longer than the rest of a load. */
async function guessShapes(job: Job, table: SourceTable, fields: readonly Field[]): Promise<Map<Field, number>> {
  if (table.bytes < GUESS_FROM_BYTES || table.options?.timezone) return new Map();
  const plain = fields.filter(
    (field) => !field.spelling?.kind && !field.spelling?.decimal && !field.spelling?.hasDates && !isCompactDate(field),
  );
  const sampled = await shapesOf(job, table, plain, Math.ceil(SAMPLE_CELLS / table.fields.length));
  const guesses = new Map([...sampled].filter(([, shapes]) => shapes !== 0 && shapes !== SPECIAL));
  for (const field of guesses.keys()) field.isGuessed = true;
  return guesses;
}

/**
 * The types that hold every row of the fields that are `wanted`. A field with only NULLs is a string.
 * With `mayGuess`, some fields are marked `isGuessed` instead of being read to the end.
 */
export async function inferColumns(
  job: Job,
  tables: readonly SourceTable[],
  wanted: (name: string) => boolean,
  mayGuess = false,
): Promise<ColumnSpec[]> {
  const found = new Map<string, { name: string; shapes: number; declared?: ColumnType }>();
  const guesses = mayGuess && tables.every(({ syntax }) => syntax === 'csv');
  for (const table of tables) {
    const fields = table.fields.filter(({ name }) => wanted(name));
    const unknown = fields.filter(({ knownType }) => knownType === undefined);
    const guessed = guesses ? await guessShapes(job, table, unknown) : new Map<Field, number>();
    const rest = table.syntax === 'typed' ? [] : unknown.filter((field) => !guessed.has(field));
    const read = await shapesOf(job, table, rest);
    for (const field of fields) {
      const column = found.get(foldCase(field.name)) ?? { name: field.name, shapes: 0 };
      if (field.knownType !== undefined) column.declared = widen(column.declared, field.knownType ?? undefined);
      else if (table.syntax === 'typed') column.declared = widen(column.declared, typeForSql(field.type) ?? 'string');
      else column.shapes |= guessed.get(field) ?? read.get(field) ?? 0;
      found.set(foldCase(field.name), column);
    }
  }
  return [...found.values()].map(({ name, shapes, declared }) => ({
    name,
    type: widen(declared, typeOfShapes(shapes)) ?? 'string',
  }));
}
