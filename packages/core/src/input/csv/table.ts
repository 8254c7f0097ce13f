import { createReadStream, statSync } from 'node:fs';
import type { Job } from '../../context.ts';
import { literal } from '../../duckdb/sql-text.ts';
import { counted } from '../../errors.ts';
import { limits } from '../../limits.ts';
import { checkColumnCount } from '../../model/define.ts';
import { about, type Field, type LocalInput, type Reject, type SourceTable } from '../input.ts';
import { findBadText, refuseLongLines } from '../lines.ts';
import type { ReadOptions } from '../read-options.ts';
import { looksLocal, surveySpellings, withoutNullMarks } from '../values/spelling.ts';
import { type Layout, layoutOf } from './layout.ts';
import { records } from './records.ts';
import { isRow, writeTidyCopy } from './tidy.ts';

const COMPACT_DATE = /^[12]\d{3}(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])$/;

/** DuckDB would take a line break inside a quoted header for the file's line end. */
async function lineEnd({ path }: LocalInput, { header, sample }: Layout): Promise<string> {
  const { raw = '' } = header ?? sample[0] ?? {};
  if (!raw.endsWith('\r')) return raw.endsWith('\r\n') ? '\\r\\n' : '\\n';
  const start = Buffer.byteLength(raw);
  const [next] = await createReadStream(path, { start, end: start, encoding: 'latin1' }).toArray();
  return next === '\n' ? '\\r\\n' : '\\r';
}

function readCsv(path: string, names: readonly string[], options: string): string {
  // DuckDB allocates by these, so a small file should not pay for the largest row.
  const longest = Math.min(limits.rowBytes, statSync(path).size + 1024);
  return `read_csv(${literal(path)}, ${options}, auto_detect = false, hive_partitioning = false, compression = 'none',
    quote = '"', escape = '"', max_line_size = ${longest}, buffer_size = ${2 * longest},
    allow_quoted_nulls = false, columns = {${names.map((name) => `${name}: 'VARCHAR'`).join(', ')}})`;
}

class CsvTable implements SourceTable {
  readonly syntax = 'csv';
  readonly name: string | undefined;
  readonly fields: readonly Field[];
  readonly bytes: number;
  readonly isPositional: boolean;
  readonly notes: string[];
  readonly options: ReadOptions;
  sql = '';
  private readonly job: Job;
  private readonly input: LocalInput;
  private readonly layout: Layout;
  private readonly columns: readonly string[];
  /** Reads the tidy copy, once there is one. */
  private copy: string | undefined;
  private lines: Int32Array | undefined;

  constructor(job: Job, input: LocalInput, layout: Layout) {
    this.job = job;
    this.input = input;
    this.layout = layout;
    this.name = input.name;
    this.bytes = input.bytes;
    this.isPositional = !layout.header;
    this.notes = [...layout.notes];
    this.options = { ...input, delimiter: layout.delimiter };
    this.columns = layout.names.map((_, index) => `f${index}`);
    this.fields = layout.names.map((name, index) => {
      const values = layout.sample
        .map(({ cells }) => cells[index]?.trim() ?? '')
        .filter((value) => value && !input.nulls?.includes(value));
      return {
        name,
        type: 'VARCHAR',
        compactDates: values.filter((value) => COMPACT_DATE.test(value)).length > values.length / 2,
      };
    });
  }

  async readAsItIs(): Promise<void> {
    const { input, layout, columns } = this;
    const options = `header = ${Boolean(layout.header)}, delim = ${literal(layout.delimiter)}, new_line = '${await lineEnd(input, layout)}'`;
    // The first test is enough for nearly every row.
    const isSomething = `CASE WHEN f0 > ' ~' OR f0 = '' THEN true ELSE len(list_filter([${columns}], lambda v: v = '' OR trim(v, ' \t') <> '')) > 0 END`;
    const where = columns.length > 1 && !input.keepEmptyRows ? ` WHERE ${isSomething}` : '';
    this.read(`${readCsv(input.path, columns, options)}${where}`);
  }

  async tidy(reject?: (row: Reject) => void): Promise<boolean> {
    if (this.copy) return false;
    const path = this.job.lease.scratchPath();
    const emptyRows = await writeTidyCopy(this.input, this.layout, path, reject);
    if (emptyRows > 0)
      this.notes.push(
        about(this.name, `left out ${counted(emptyRows, 'row')} with no values; --keep-empty-rows stores such rows`),
      );
    this.copy = readCsv(path, ['line', ...this.columns], `header = false, delim = ',', new_line = '\\n'`);
    this.read(this.copy);
    return true;
  }

  async locate(row: number): Promise<string> {
    if (this.copy) {
      this.lines ??= await this.job.duckdb.positions(`SELECT line FROM ${this.copy}`);
      return `line ${this.lines[row - 1]}`;
    }
    let seen = 0;
    for await (const record of records(this.input, this.layout, ...this.layout.start))
      if (isRow(record, this.layout, this.input) && ++seen === row) return `line ${record.line}`;
    return `row ${row}`;
  }

  async diagnose(error: unknown): Promise<string> {
    return (
      (await findBadText(this.input.path)) ??
      `this is not readable CSV: ${this.job.duckdb.explain(error).message.split('\n')[0]}`
    );
  }

  private read(from: string): void {
    this.sql = `SELECT ${this.columns.map((column) => withoutNullMarks(column, this.input.nulls))} FROM ${from}`;
  }
}

export async function openCsv(job: Job, input: LocalInput, reject?: (row: Reject) => void): Promise<SourceTable> {
  // DuckDB drops a line that is longer than its buffer, and says nothing.
  await refuseLongLines(input);
  const layout = await layoutOf(input);
  checkColumnCount(layout.names.length);
  const table = new CsvTable(job, input, layout);
  await (layout.isTidy && !reject ? table.readAsItIs() : table.tidy(reject));
  const isLocal = layout.sample.some(({ cells }) => cells.some((cell) => looksLocal(cell)));
  // Files with semicolons come from where 1.234 is over a thousand, which no cast would notice.
  if (isLocal || layout.delimiter === ';' || input.decimal || input.dateFormat) await surveySpellings(job, table);
  return table;
}
