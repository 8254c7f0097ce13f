// Turns inputs into rows of a dataset's types. A bad row fails the write with its place, or is set aside in the same pass.

import { rmSync } from 'node:fs';
import { counted, FiloError, hasCode, invalid } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import { readParquet, stored, unionAll } from '../../duckdb/sql-text.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import type { Column } from '../../schema/definition.ts';
import type { UnsortedRows } from '../../schema/unsorted-rows.ts';
import { badInput, hasGuesses, type OnReject, type SourceTable } from '../source/input.ts';
import { rowTooLarge } from '../source/line-faults.ts';
import { readFault } from '../source/read-faults.ts';
import { DAY, INSTANT } from './cast.ts';
import { type BadValue, Checks, columnsOf, LARGE_ROW } from './checks.ts';
import type { RowFault } from './epochs.ts';
import { fitsInMemory, intoFile, intoTable } from './staging.ts';
import { misreadEpochs, reconsider, surveyAmounts } from './surveys.ts';

/** Larger inputs are checked and staged first: numbering rows as they stream by would leave one thread to parse. */
const DIRECT_BYTES = 4 * 1024 * 1024;
/** Typed values need no parsing. */
const DIRECT_TYPED_BYTES = 64 * 1024 * 1024;
const DIRECT_ROWS = 200_000;
/** DuckDB holds buffers for every scan in a query, so a folder of thousands of files would use up its memory. */
const INPUTS_AT_ONCE = 64;

/** Inference would choose these types even beside a day that there is not, as long as it has their form. */
const FORMS: Record<string, RegExp> = {
  date: new RegExp(`^${DAY}$`),
  timestamp: new RegExp(`^(?:${DAY}|${INSTANT})$`),
};

/** One input's good rows. */
interface Checked {
  sql(firstArrival: number): string;
  /** With those that were set aside. */
  readonly read: number;
  readonly rows: number;
  readonly bytes: number;
}

export const castSql = (table: SourceTable, columns: readonly Column[]): string =>
  new Checks(table, columns).strictSql(table.sql);

async function badValuesIn(space: Workspace, marked: string, limit?: number): Promise<(BadValue & { text: string })[]> {
  const found = await space.duckdb.rows(
    `SELECT position, bad, bad_value, bad_row FROM (${marked}) WHERE bad IS NOT NULL LIMIT ${limit ?? 'ALL'}`,
  );
  return found.map(([position, index, value, text]) => ({
    row: Number(position) + 1,
    index: Number(index),
    value: String(value),
    text: String(text),
  }));
}

function findBadValues(space: Workspace, table: SourceTable, checks: Checks, limit?: number) {
  const numbered = table.numberedSql ?? `SELECT *, row_number() OVER () - 1 AS position FROM (${table.sql})`;
  return badValuesIn(space, checks.markedSql(numbered, 'position'), limit);
}

/** The rows that hold a value not of its column's type, or that would be misread, in order, each with its first fault. */
export async function badRows(space: Workspace, table: SourceTable, columns: readonly Column[]): Promise<RowFault[]> {
  let misread: RowFault[] = [];
  for (;;) {
    const checks = new Checks(table, columns);
    const bad = await findBadValues(space, table, checks);
    const before = checks.strictSql('');
    misread = [...misread, ...(await misreadEpochs(space, table, columns, bad))];
    if (new Checks(table, columns).strictSql('') !== before) continue;
    const faults = bad.map((value) => ({ row: value.row, fault: checks.describe(value) }));
    return [...misread, ...faults].sort((a, b) => a.row - b.row);
  }
}

/** The error that a table's first bad row gives. It is `again` if the table can now be read in a better way. */
async function firstFault(space: Workspace, table: SourceTable, columns: readonly Column[]) {
  try {
    const [bad] = await findBadValues(space, table, new Checks(table, columns), 1);
    if (bad) {
      if (await reconsider(space, table, columns, [bad])) return 'again';
      const place = await table.locate(bad.row);
      return badInput(table.name, `${place}, ${new Checks(table, columns).describe(bad)}`, 'bad_value');
    }
    // That search need not read every column, and the damage may be in another.
    await space.duckdb.rows(`SELECT max(hash(COLUMNS(*))) FROM (${table.sql})`);
    return undefined;
  } catch (error) {
    if (error instanceof FiloError) return error;
    return (await table.fallBack?.()) ? 'again' : readFault(space, table, error);
  }
}

/** Runs work that reads these inputs. If it fails on them, the error gives the line, the column and the value. */
export async function withInputFaults<T>(
  space: Workspace,
  tables: readonly SourceTable[],
  columns: readonly Column[],
  work: () => Promise<T>,
): Promise<T> {
  for (const table of tables) await surveyAmounts(space, table, columns);
  for (;;) {
    try {
      return await work();
    } catch (error) {
      const explained = space.duckdb.explain(error);
      if (error instanceof FiloError || hasGuesses(tables) || hasCode(explained, 'too_large')) throw explained;
      if (explained.message === LARGE_ROW)
        throw rowTooLarge(tables.length === 1 ? tables[0]?.name : undefined, 'one of the rows');
      // All the tables are looked into before the next try, or each of many files would cost one.
      let isHopeful = false;
      for (const table of tables) {
        const fault = await firstFault(space, table, columns);
        if (fault instanceof Error) throw fault;
        isHopeful ||= fault === 'again';
      }
      if (!isHopeful) throw explained;
    }
  }
}

async function allOrNothing(
  space: Workspace,
  table: SourceTable,
  columns: readonly Column[],
  isAlone: boolean,
): Promise<Checked> {
  const checks = new Checks(table, columns);
  const { numberedSql, bytes } = table;
  const directBytes = table.syntax === 'typed' ? DIRECT_TYPED_BYTES : DIRECT_BYTES;
  if (!numberedSql && (bytes > directBytes || (table.rows ?? 0) > DIRECT_ROWS)) {
    const checked = checks.strictSql(table.sql);
    const inMemory = isAlone && fitsInMemory(space, table, columns);
    const staged = await (inMemory ? intoTable(space, checked, bytes) : intoFile(space, checked));
    const sql = (first: number) => `SELECT *, ${first} + ${staged.position} AS arrival FROM ${staged.from}`;
    return { sql, read: staged.read, rows: staged.read, bytes: staged.bytes };
  }
  const known = table.syntax === 'csv' ? undefined : table.rows;
  const read = known ?? Number(await space.duckdb.value(`SELECT count(*) FROM (${table.sql})`));
  const sql = (first: number) =>
    numberedSql
      ? checks.strictSql(numberedSql, `${first} + position AS arrival`)
      : `SELECT *, ${first - 1} + row_number() OVER () AS arrival FROM (${checks.strictSql(table.sql)})`;
  return { sql, read, rows: read, bytes };
}

async function withoutBadRows(
  space: Workspace,
  table: SourceTable,
  columns: readonly Column[],
  reject: OnReject,
): Promise<Checked> {
  const checks = new Checks(table, columns);
  // Typed values are checked faster than they are copied.
  const numbered = table.syntax === 'typed' && table.rows !== undefined ? table.numberedSql : undefined;
  const file = numbered ? undefined : await intoFile(space, checks.markedSql(table.sql));
  const marked = file
    ? `SELECT *, file_row_number AS position FROM ${readParquet([file.path])}`
    : checks.markedSql(numbered ?? '', 'position');
  const bad = await badValuesIn(space, marked, limits.rejectedRows + 1);
  const filled = columnsOf(table, columns);
  const belies = ({ index, value }: BadValue) =>
    table.fields[index]?.isKey || !FORMS[filled[index]?.type ?? '']?.test(value);
  if (bad.some((value) => table.fields[value.index]?.isGuessed && belies(value)))
    throw invalid('a guessed type does not hold every row');
  if (bad.length > 0 && (await reconsider(space, table, columns, bad))) {
    if (file) rmSync(file.path);
    return withoutBadRows(space, table, columns, reject);
  }
  const final = new Checks(table, columns);
  for (const value of bad)
    reject({ file: table.name, place: await table.locate(value.row), reason: final.describe(value), text: value.text });
  const read = file?.read ?? table.rows ?? 0;
  const sql = (first: number) =>
    `SELECT ${columns.map(({ id }) => stored(id))}, ${first} + position AS arrival FROM (${marked})${bad.length > 0 ? ' WHERE bad IS NULL' : ''}`;
  return { sql, read, rows: read - bad.length, bytes: file?.bytes ?? table.bytes };
}

async function unionOf(space: Workspace, selects: readonly string[]): Promise<string> {
  if (selects.length <= INPUTS_AT_ONCE) return unionAll(selects);
  const paths: string[] = [];
  for (let start = 0; start < selects.length; start += INPUTS_AT_ONCE) {
    const { path } = await intoFile(space, unionAll(selects.slice(start, start + INPUTS_AT_ONCE)));
    paths.push(path);
  }
  return `SELECT * FROM ${readParquet(paths)}`;
}

/** The inputs' rows, cast to the columns and numbered in order of arrival. With `reject`, bad rows go there. */
export async function typedRows(
  space: Workspace,
  tables: readonly SourceTable[],
  columns: readonly Column[],
  reject?: OnReject,
): Promise<UnsortedRows> {
  const selects: string[] = [];
  let [read, rows, bytes] = [0, 0, 0];
  for (const table of tables) {
    const checking = reject
      ? withoutBadRows(space, table, columns, reject)
      : allOrNothing(space, table, columns, tables.length === 1);
    const checked = await checking;
    if (table.rows !== undefined && checked.read !== table.rows) {
      const fault = `it holds ${counted(table.rows, 'row')}, but ${checked.read} could be read; nothing was stored`;
      throw badInput(table.name, fault);
    }
    selects.push(checked.sql(read + 1));
    read += checked.read;
    rows += checked.rows;
    bytes += checked.bytes;
  }
  const sql = await unionOf(space, selects);
  return { sql, columns, rows, bytes, arrival: 'arrival', inOrder: selects.length === 1 };
}
