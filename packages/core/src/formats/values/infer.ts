// Infers column types from text. A type is chosen only if it changes no value, and keeps all keys apart.

import { shown } from '../../common/errors.ts';
import { unionAll } from '../../duckdb/sql-text.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import { unquoted } from '../../schema/key.ts';
import { foldCase } from '../../schema/names.ts';
import type { ColumnSpec, DatasetSpec } from '../../schema/spec.ts';
import { type ColumnType, parseType, typeForSql } from '../../schema/types.ts';
import { badInput, type Field, type SourceTable } from '../source/input.ts';
import { withFallback } from '../source/read-faults.ts';
import { tryCast } from './cast.ts';
import { type Spelling, spellingsOf } from './convention.ts';
import { compactDate, epochReading } from './epochs.ts';
import { holdsCodes, holdsCompactDates, meaningOfNo } from './names.ts';
import { normalizers } from './normalize.ts';
import { isTelling, LARGE_INTEGER, LOOSE, shapeSql, typeOfShapes, withAnswers, wouldRound } from './shapes.ts';
import { cellsSql } from './spelling.ts';

const GUESS_FROM_BYTES = 2 * 1024 * 1024;
const SAMPLE_CELLS = 100_000;

/** One field of one input. */
interface Source {
  readonly table: SourceTable;
  readonly field: Field;
  readonly value: string;
  /** Its values in plain form. */
  readonly plain: string;
  readonly spelling: Spelling | undefined;
  shapes?: number;
}

export interface InferOptions
  extends Pick<Partial<DatasetSpec>, 'columns' | 'rowKeys' | 'uniqueKey' | 'partitionKeys' | 'segmentKey'> {
  /** Lets some fields be marked `isGuessed` instead of being read to the end. */
  readonly mayGuess?: boolean;
}

/** Whether only its values tell its type. */
const isText = ({ table, field }: Pick<Source, 'table' | 'field'>): boolean =>
  table.syntax !== 'typed' && field.knownType === undefined;

const declaredType = ({ field }: Source): ColumnType | undefined =>
  field.knownType === undefined ? (typeForSql(field.type) ?? 'string') : (field.knownType ?? undefined);

function widen(a: ColumnType | undefined, b: ColumnType | undefined): ColumnType | undefined {
  if (!a || !b || a === b) return a ?? b;
  const pair = [a, b].sort().join();
  const wider: Record<string, ColumnType> = {
    'int,long': 'long',
    'double,int': 'double',
    'double,long': 'double',
    // Of unsigned 64-bit integers, only some files of which need the decimal.
    'decimal(20,0),long': 'decimal(20,0)',
    'date,timestamp': 'timestamp',
  };
  return wider[pair] ?? 'string';
}

function plainSql(table: SourceTable, field: Field, value: string, spelling: Spelling | undefined): string {
  if (!isText({ table, field })) return value;
  if (holdsCompactDates(field)) return `coalesce(strftime(${compactDate(value)}, '%Y-%m-%d'), ${value})`;
  if (!spelling?.kind) return value;
  if (holdsCodes(field)) return `${value} || '?'`;
  const doubt = spelling.doubts[spelling.kind];
  if (doubt) throw badInput(table.name, `column ${shown(field.name)}: ${doubt.message}`);
  // What cannot be normalized makes its column text.
  const steps = normalizers(spelling, spelling.kind === 'number' ? 'double' : 'date', table.options);
  return steps.reduce((text, step) => `coalesce(${step(`trim(${text})`)}, ${text} || '?')`, value);
}

function sourcesOf(table: SourceTable, wanted: (name: string) => boolean, { columns = [] }: InferOptions): Source[] {
  const known = new Map(columns.map(({ name, type }) => [foldCase(name), parseType(type)]));
  const types = table.fields.map((field) => known.get(foldCase(field.name)));
  const spellings = spellingsOf(table, types);
  return table.fields.flatMap((field, index) => {
    if (!wanted(field.name)) return [];
    const [value, spelling] = [`f${index}`, spellings[index]];
    return [{ table, field, value, spelling, plain: plainSql(table, field, value, spelling) }];
  });
}

/** The sources must be of one table. */
async function shapesOf(space: Workspace, sources: readonly Source[], rows?: number): Promise<number[]> {
  const table = sources[0]?.table;
  if (!table) return [];
  const values = sources.map(({ plain }) => plain);
  const shapes = `bit_or(${shapeSql('text', table.syntax === 'json')})`;
  const found = await withFallback(space, table, () => {
    const cells = cellsSql(values, [...values.keys()], `FROM (${table.rawSql ?? table.sql}) LIMIT ${rows ?? 'ALL'}`);
    return space.duckdb.rows(`SELECT ${shapes} FROM (${cells}) GROUP BY place ORDER BY place`);
  });
  return sources.map(({ field }, place) => withAnswers(Number(found[place]?.[0] ?? 0), meaningOfNo(field)));
}

/** Takes the first rows to speak for the fields that they can. Looking at every row takes longer than the rest of a load. */
async function guessShapes(space: Workspace, table: SourceTable, sources: readonly Source[]): Promise<void> {
  if (table.bytes < GUESS_FROM_BYTES || table.options?.timezone) return;
  const plain = sources.filter(
    ({ plain, value, spelling }) => plain === value && !spelling?.decimal && !spelling?.hasDates,
  );
  const sampled = await shapesOf(space, plain, Math.ceil(SAMPLE_CELLS / table.fields.length));
  for (const [index, source] of plain.entries()) {
    const shapes = sampled[index] ?? 0;
    if (!isTelling(shapes) || (source.field.isKey && shapes & LOOSE && typeOfShapes(shapes) !== 'string')) continue;
    source.shapes = shapes;
    source.field.isGuessed = true;
  }
}

/** The columns by whose values rows replace each other. A function that rounds merges keys on purpose. */
function keyNames({ rowKeys = [], uniqueKey = [], partitionKeys = [], segmentKey = '' }: InferOptions): Set<string> {
  const keys = rowKeys.length > 0 ? [...rowKeys, ...partitionKeys, segmentKey] : uniqueKey;
  const columnOf = (key: string): string => /^:(?:hash|getOrElse) +("[^"]*"|\S+)/i.exec(key)?.[1] ?? key;
  return new Set(keys.map((key) => foldCase(unquoted(columnOf(key.trim())))));
}

/** Two spellings that the type would make one value, if there are any. */
async function findMerged(space: Workspace, sources: readonly Source[], type: ColumnType): Promise<string | undefined> {
  const selects = sources.map(({ table, field, value, plain }) => {
    const cast = tryCast('plain', { name: field.name, type: 'VARCHAR' }, type, epochReading(table, field));
    return `SELECT text, ${cast} AS key FROM (SELECT ${value} AS text, ${plain} AS plain FROM (${table.sql}))`;
  });
  const [pair] = await space.duckdb.rows(`SELECT min(text), max(text) FROM (${unionAll(selects)})
    WHERE key IS NOT NULL GROUP BY key HAVING min(text) <> max(text) ORDER BY ALL LIMIT 1`);
  return pair?.map((text) => shown(String(text))).join(' and ');
}

async function hasLargeIntegers(space: Workspace, typed: readonly Source[]): Promise<boolean> {
  for (const { table, value } of typed.filter((source) => declaredType(source) === 'long')) {
    const sql = `SELECT 1 FROM (${table.sql}) WHERE abs(TRY_CAST(${value} AS DOUBLE)) >= ${2 ** 53} LIMIT 1`;
    if (await space.duckdb.value(sql)) return true;
  }
  return false;
}

/** The type of a column, from its field in each input. */
async function typeOf(space: Workspace, sources: readonly [Source, ...Source[]]): Promise<ColumnType> {
  const [{ field }] = sources;
  const typed = sources.filter((source) => !isText(source));
  const texts = sources.filter(isText);
  const shapes = texts.reduce((all, source) => all | (source.shapes ?? 0), 0);
  const type = typed.map(declaredType).reduce(widen, typeOfShapes(shapes)) ?? 'string';
  const asString = (reason: string): ColumnType => {
    field.note = `column ${shown(field.name)} is a string, since ${reason}; --columns gives it another type`;
    return 'string';
  };
  if (wouldRound(shapes) || (type === 'double' && (shapes & LARGE_INTEGER || (await hasLargeIntegers(space, typed)))))
    return asString('a double would round some of its numbers');
  const isLoose = shapes & LOOSE || texts.some(({ spelling }) => spelling?.kind === 'number');
  const merged = field.isKey && type !== 'string' && isLoose && (await findMerged(space, texts, type));
  return merged ? asString(`a ${type} would make one key of ${merged}`) : type;
}

/** The types that hold every row of the fields that are `wanted`. A field with only NULLs is a string. */
export async function inferColumns(
  space: Workspace,
  tables: readonly SourceTable[],
  wanted: (name: string) => boolean,
  options: InferOptions = {},
): Promise<ColumnSpec[]> {
  const byName = new Map<string, [Source, ...Source[]]>();
  const keys = keyNames(options);
  for (const table of tables) {
    const sources = sourcesOf(table, wanted, options);
    for (const source of sources) {
      const name = foldCase(source.field.name);
      source.field.isKey = keys.has(name);
      if (!byName.get(name)?.push(source)) byName.set(name, [source]);
    }
    const texts = sources.filter(isText);
    if (options.mayGuess && tables.every(({ syntax }) => syntax === 'csv')) await guessShapes(space, table, texts);
    const rest = texts.filter(({ shapes }) => shapes === undefined);
    const shapes = await shapesOf(space, rest);
    for (const [index, source] of rest.entries()) source.shapes = shapes[index];
  }
  const columns: ColumnSpec[] = [];
  for (const sources of byName.values())
    columns.push({ name: sources[0].field.name, type: await typeOf(space, sources) });
  return columns;
}
