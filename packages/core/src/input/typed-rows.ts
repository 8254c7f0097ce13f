import { statSync } from 'node:fs';
import type { UnsortedRows } from '../chunks/write-sorted.ts';
import type { Job } from '../context.ts';
import { FAST_TO_WRITE, readParquet, stored, unionAll, writeScratch } from '../duckdb/sql-text.ts';
import { FiloError, hasCode, invalid, shown } from '../errors.ts';
import { limits } from '../limits.ts';
import type { Column } from '../model/definition.ts';
import { foldCase } from '../model/names.ts';
import { sqlType } from '../model/types.ts';
import { about, hasGuesses, type SourceTable } from './input.ts';
import { rowTooLarge } from './lines.ts';
import { readFault } from './read-faults.ts';
import { asText, tryCast, typeHint } from './values/cast.ts';
import { respellings } from './values/normalize.ts';
import { surveySpellings } from './values/spelling.ts';

const BAD_VALUE = 'filo: bad value';
const LARGE_ROW = 'filo: large row';

/** Larger inputs are checked into a file first: numbering rows as they stream by would leave one thread to parse. */
const DIRECT_BYTES = 4 * 1024 * 1024;
/** Typed values need no parsing. */
const DIRECT_TYPED_BYTES = 64 * 1024 * 1024;
const DIRECT_ROWS = 200_000;

/** A field of the input and the column that it fills. */
interface Match {
  readonly column: Column;
  readonly text: string;
  readonly cast: string;
  readonly given: string;
  /** Each turns the text before it into the next, under the name that `cast` reads. */
  readonly steps: readonly string[];
}

function matchFields(table: SourceTable, columns: readonly Column[]): Match[] {
  const byName = new Map(columns.map((column) => [foldCase(column.name), column]));
  return table.fields.flatMap((field, index) => {
    const column = byName.get(foldCase(field.name));
    if (!column) return [];
    // Tools that quote every cell write "" for a missing number.
    const given =
      table.syntax === 'csv' && column.type !== 'string' ? `trim(f${index}) <> ''` : `f${index} IS NOT NULL`;
    const text = asText(`f${index}`, field);
    const steps = respellings(table, index, column.type).map(
      (respell, step) => `${respell(step === 0 ? `trim(${text})` : `g${index}_${step}`)} AS g${index}_${step + 1}`,
    );
    const cast =
      steps.length > 0
        ? tryCast(`g${index}_${steps.length}`, { ...field, type: 'VARCHAR' }, column.type)
        : tryCast(`f${index}`, field, column.type);
    return [{ column, given, text, cast, steps }];
  });
}

/** A level for each step, or a cast would work out its text anew at each mention. */
function withSteps(sql: string, matches: readonly Match[], step = 0): string {
  const list = matches.flatMap(({ steps }) => steps[step] ?? []);
  return list.length > 0 ? withSteps(`SELECT *, ${list} FROM (${sql})`, matches, step + 1) : sql;
}

/** Selects every column, under its stored name, and fails on a value that is not of its type. */
export function castSql(table: SourceTable, columns: readonly Column[], ...more: string[]): string {
  const matches = new Map(matchFields(table, columns).map((match) => [match.column, match]));
  const list = columns.map((column) => {
    const match = matches.get(column);
    const value = match ? `coalesce(${match.cast}, CASE WHEN ${match.given} THEN error('${BAD_VALUE}') END)` : 'NULL';
    return `CAST(${value} AS ${sqlType(column.type)}) AS ${stored(column.id)}`;
  });
  // The readers of text formats have a limit of their own.
  const texts = table.syntax === 'typed' ? [...matches.values()].filter(({ column }) => column.type === 'string') : [];
  const lengths = texts.map(({ text }) => `coalesce(strlen(${text}), 0)`);
  // A list is slower, but a long sum would nest too deep.
  const bytes = lengths.length > 64 ? `list_sum([${lengths}])` : lengths.join(' + ');
  const fits =
    texts.length > 0 ? `WHERE CASE WHEN ${bytes} > ${limits.rowBytes} THEN error('${LARGE_ROW}') ELSE true END` : '';
  return `SELECT ${[...list, ...more].join(', ')} FROM (${withSteps(table.sql, [...matches.values()])}) ${fits}`;
}

/** The rows that hold a value not of its column's type, in order and counted from 1, each with its first fault. */
export async function badRows(
  job: Job,
  table: SourceTable,
  columns: readonly Column[],
  limit?: number,
): Promise<{ row: number; fault: string }[]> {
  const matches = matchFields(table, columns);
  if (matches.length === 0) return [];
  const whichIsBad = matches
    .map(({ given, cast }, index) => `WHEN ${given} AND (${cast}) IS NULL THEN ${index}`)
    .join(' ');
  const found =
    await job.duckdb.rows(`SELECT n, bad, left([${matches.map(({ text }) => text).join(', ')}][bad + 1], 200)
    FROM (SELECT *, CASE ${whichIsBad} END AS bad FROM (SELECT row_number() OVER () AS n, * FROM (${withSteps(table.sql, matches)})))
    WHERE bad IS NOT NULL ORDER BY n LIMIT ${limit ?? 'ALL'}`);
  return found.map(([row, index, value]) => {
    const { name, type } = (matches[Number(index)] as Match).column;
    return {
      row: Number(row),
      fault: `column ${shown(name)}: ${shown(String(value))} is not a valid ${type}${typeHint(type)}${type === 'timestamp' && table.options?.timezone ? ` in ${table.options.timezone}` : ''}`,
    };
  });
}

async function firstFault(job: Job, table: SourceTable, columns: readonly Column[]): Promise<Error | undefined> {
  try {
    const [bad] = await badRows(job, table, columns, 1);
    if (bad) return invalid(about(table.name, `${await table.locate(bad.row)}, ${bad.fault}`));
    // That search need not read every column, and the damage may be in another.
    await job.duckdb.rows(`SELECT max(hash(COLUMNS(*))) FROM (${table.sql})`);
    return undefined;
  } catch (error) {
    return readFault(job, table, error);
  }
}

/** Runs work that reads these inputs. If it fails on them, the error gives the line, the column and the value. */
export async function withInputFaults<T>(
  job: Job,
  tables: readonly SourceTable[],
  columns: readonly Column[],
  work: () => Promise<T>,
): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const explained = job.duckdb.explain(error);
    if (error instanceof FiloError || hasGuesses(tables)) throw explained;
    if (explained.message === LARGE_ROW)
      throw rowTooLarge(tables.length === 1 ? tables[0]?.name : undefined, 'one of the rows');
    for (const table of hasCode(explained, 'too_large') ? [] : tables) {
      const fault = await firstFault(job, table, columns);
      // What the start of a file did not show may yet be readable.
      const isBadValue = explained.message === BAD_VALUE;
      if (fault && (await (isBadValue ? surveySpellings(job, table) : table.tidy?.())))
        return withInputFaults(job, tables, columns, work);
      if (fault) throw fault;
    }
    throw explained;
  }
}

/** The inputs' rows, cast to the columns and numbered in order of arrival. */
export async function typedRows(
  job: Job,
  tables: readonly SourceTable[],
  columns: readonly Column[],
): Promise<UnsortedRows> {
  const selects: string[] = [];
  let [rows, bytes] = [0, 0];
  for (const table of tables) {
    const directBytes = table.syntax === 'typed' ? DIRECT_TYPED_BYTES : DIRECT_BYTES;
    const { numberedSql } = table;
    if (numberedSql || (table.bytes <= directBytes && (table.rows ?? 0) <= DIRECT_ROWS)) {
      selects.push(
        numberedSql
          ? castSql({ ...table, sql: numberedSql }, columns, `${rows + 1} + position AS arrival`)
          : `SELECT *, ${rows} + row_number() OVER () AS arrival FROM (${castSql(table, columns)})`,
      );
      rows += table.rows ?? Number(await job.duckdb.value(`SELECT count(*) FROM (${table.sql})`));
      bytes += table.bytes;
      continue;
    }
    const path = job.lease.scratchPath();
    selects.push(`SELECT *, ${rows + 1} + file_row_number AS arrival FROM ${readParquet([path])}`);
    rows += Number(await job.duckdb.value(writeScratch(castSql(table, columns), path, FAST_TO_WRITE)));
    bytes += statSync(path).size;
  }
  return { sql: unionAll(selects), columns, rows, bytes, arrival: 'arrival', inOrder: selects.length === 1 };
}
