// Opens a CSV file: its layout is worked out from its start, every line is scanned, and DuckDB reads the rows.

import { statSync } from 'node:fs';
import { counted, hasCode } from '../../common/errors.ts';
import { MB } from '../../common/limits.ts';
import { literal } from '../../duckdb/sql-text.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import { checkColumnCount } from '../../schema/define.ts';
import { about, type Field, type LocalInput, type OnReject, type SourceTable } from '../source/input.ts';
import { withFallback } from '../source/read-faults.ts';
import { looksLocal, surveySpellings, withoutNullMarks } from '../values/spelling.ts';
import { BackslashFault, refusal } from './faults.ts';
import { layoutOf } from './layout.ts';
import type { Syntax } from './records.ts';
import { Scan } from './scan.ts';
import { totalsRows, unitsRow } from './suspects.ts';

const COMPACT_DATE = /^[12]\d{3}(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])$/;
const MOST_WARNINGS = 5;

function selectRows(scan: Scan, { nulls }: LocalInput, isParallel: boolean): string {
  const { delimiter, lineEnd, headings } = scan.layout;
  const columns = headings.map((_, index) => `f${index}`);
  // DuckDB allocates by these, so a file should not pay for longer rows than it has. A plain row fits in a block of the scan.
  const longest = Math.min(Math.max(4 * MB, scan.longestBytes), statSync(scan.path).size + 1024);
  return `SELECT ${columns.map((column) => withoutNullMarks(column, nulls))} FROM read_csv(${literal(scan.path)},
    header = ${scan.hasHeader}, delim = ${literal(delimiter)}, new_line = '${JSON.stringify(lineEnd).slice(1, -1)}',
    auto_detect = false, hive_partitioning = false, compression = 'none', parallel = ${isParallel},
    quote = '"', escape = '"', max_line_size = ${longest}, buffer_size = ${2 * longest},
    allow_quoted_nulls = false, columns = {${columns.map((name) => `${name}: 'VARCHAR'`).join(', ')}})`;
}

function fieldsOf({ layout, faults, forms }: Scan, { nulls }: LocalInput): Field[] {
  const leftOut = new Set(faults.map(({ line }) => line));
  const rows = layout.sample.filter(({ line }) => !leftOut.has(line));
  return layout.headings.map((heading, index) => {
    const sample = rows.map(({ cells }) => cells[index]?.trim() ?? '').filter((cell) => cell && !nulls?.includes(cell));
    const compactDates = sample.filter((value) => COMPACT_DATE.test(value)).length > sample.length / 2;
    return { ...heading, type: 'VARCHAR', sample, compactDates, form: forms[index] };
  });
}

function tableOf({ duckdb }: Workspace, input: LocalInput, scan: Scan): SourceTable {
  const table = {
    syntax: 'csv' as const,
    name: input.name,
    bytes: input.bytes,
    rows: scan.rows,
    isPositional: !scan.layout.header,
    options: { ...input, delimiter: scan.layout.delimiter },
    fields: fieldsOf(scan, input),
    sql: selectRows(scan, input, true),
    /** DuckDB's threads guess where a row starts, and quoted line ends can mislead them. */
    async fallBack(): Promise<boolean> {
      const before = table.sql;
      table.sql = selectRows(scan, input, false);
      return table.sql !== before;
    },
    locate: async (row: number) => `line ${await scan.lineOf(row)}`,
    diagnose: async (error: unknown) => `this is not readable CSV: ${duckdb.explain(error).message.split('\n')[0]}`,
  };
  return table;
}

/** Quotes are doubled, unless that leaves faults at a backslash and taking it for the escape leaves fewer. */
async function bestScan(by: (escapedBy: Syntax['escapedBy']) => Promise<Scan>): Promise<Scan> {
  const byBackslash = () => by('\\').catch((error) => (hasCode(error, 'invalid') ? undefined : Promise.reject(error)));
  const doubled = await by('"').catch(async (error) => {
    const other = error instanceof BackslashFault && (await byBackslash());
    return other || Promise.reject(error);
  });
  if (doubled.layout.escapedBy === '\\' || !doubled.faults.some(({ text }) => text.includes('\\"'))) return doubled;
  const other = await byBackslash();
  // A scan that stopped at its first fault is better the further it got.
  return other && (other.faults.length - doubled.faults.length || doubled.rows - other.rows) < 0 ? other : doubled;
}

export async function openCsv(space: Workspace, input: LocalInput, reject?: OnReject): Promise<SourceTable> {
  const skipsBadRows = reject !== undefined;
  const tempPath = () => space.op.tempPath();
  let scan = await bestScan(async (escapedBy) => {
    const layout = await layoutOf(input, escapedBy);
    checkColumnCount(layout.headings.length);
    const suspects = skipsBadRows ? unitsRow(layout, input.nulls) : new Map();
    return Scan.of(input, layout, { skipsBadRows, suspects }, tempPath);
  });
  const { layout } = scan;
  const passFaults = (): void => {
    for (const { line, reason, text } of scan.faults) {
      if (!reject) throw refusal(input, line, reason, text);
      reject({ file: input.name, place: `line ${line}`, reason, text });
    }
  };
  if (!scan.isComplete) passFaults();

  let table = tableOf(space, input, scan);
  const { totals, unproven } = await withFallback(space, table, () => totalsRows(space, scan, table.sql));
  const suspects = new Map([...unitsRow(layout, input.nulls), ...totals]);
  if (skipsBadRows && totals.size > 0) {
    scan = await Scan.of(input, layout, { skipsBadRows, suspects }, tempPath);
    table = tableOf(space, input, scan);
  }
  passFaults();
  const notes = [...layout.notes];
  const note = (text: string) => notes.push(about(input.name, text));
  if (layout.escapedBy === '\\') note('a backslash before a quote or a backslash is taken for an escape');
  if (scan.emptyRows > 0)
    note(`left out ${counted(scan.emptyRows, 'row')} with no values; --keep-empty-rows stores such rows`);
  const kept = skipsBadRows ? [] : [...scan.suspects, ...[...suspects].map(([line, reason]) => ({ line, reason }))];
  for (const { line, reason } of kept.sort((a, b) => a.line - b.line).slice(-MOST_WARNINGS))
    note(`line ${line}: ${reason}, and was stored as data; --rejects (skip_bad_rows) leaves out such rows`);
  for (const line of unproven)
    note(
      `line ${line}: it may be a row of totals, but is more than the sum of the others, so it is stored even with --rejects (skip_bad_rows); delete the line if it is one`,
    );

  const isLocal = table.fields.some(({ sample }) => sample?.some((cell) => looksLocal(cell)));
  // Files with semicolons come from where 1.234 is over a thousand, which no cast would notice.
  if (isLocal || layout.delimiter === ';' || input.decimal || input.dateFormat) await surveySpellings(space, table);
  return Object.assign(table, { notes });
}
