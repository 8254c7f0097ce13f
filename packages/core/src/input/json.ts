import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import type { DuckDBListValue } from '@duckdb/node-api';
import { addTo } from '../add-to.ts';
import type { Job } from '../context.ts';
import { literal } from '../duckdb/sql-text.ts';
import { hasCode, invalid, messageOf, shown } from '../errors.ts';
import { limits } from '../limits.ts';
import { checkColumnCount } from '../model/define.ts';
import { foldCase, repeated } from '../model/names.ts';
import { decimalParts } from '../model/types.ts';
import { about, type Destination, type LocalInput, type Reject, type SourceTable } from './input.ts';
import { findBadText, findLine, refuseLongLines, rowTooLarge } from './lines.ts';
import { readHead, spool } from './localize.ts';
import { withoutNullMarks } from './values/spelling.ts';

/** Keys as the caller already knows them, which saves a pass over the file. */
export interface KnownRows {
  readonly keys: readonly string[];
  readonly rows: number;
}

const pointer = (key: string): string => literal(`/${key.replaceAll('~', '~0').replaceAll('/', '~1')}`);

/**
 * DuckDB reads a long bare number as a double, which would round a wide decimal. This puts such numbers in quotes,
 * by way of two control characters that JSON cannot hold.
 */
const WITH_LONG_NUMBERS_QUOTED = String.raw`translate(replace(
  regexp_replace(json, '("(?:[^"\\]|\\.)*")|(-?\d[\d.eE+-]{15,})', '\1' || chr(1) || '\2' || chr(2), 'g'),
  chr(1) || chr(2), ''), chr(1) || chr(2), '""')`;

function syntaxFault(text: string): string | undefined {
  try {
    JSON.parse(text);
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

/** DuckDB reads NaN and Infinity too. */
const isJsonLine = (text: string): boolean => syntaxFault(text.replace(/\b(NaN|Infinity)\b/g, '0')) === undefined;

class JsonFile {
  readonly objects: string;
  private readonly job: Job;
  private readonly input: LocalInput;
  private readonly byLine: boolean;
  /** How many rows come before each blank line. */
  private blanks: readonly number[] | undefined;

  constructor(job: Job, input: LocalInput, layout: string, byLine: boolean) {
    this.job = job;
    this.input = input;
    this.byLine = byLine;
    this.objects = `read_json_objects(${literal(input.path)}, format = '${layout}', compression = 'uncompressed', hive_partitioning = false)`;
  }

  async locate(row: number): Promise<string> {
    if (!this.byLine) return `row ${row}`;
    if (!this.blanks) {
      const blanks: number[] = [];
      let rows = 0;
      await findLine(this.input.path, (text) => {
        if (text.trim() === '') blanks.push(rows);
        else rows++;
        return false;
      });
      this.blanks = blanks;
    }
    const after = this.blanks.findIndex((rows) => rows >= row);
    return `line ${row + (after < 0 ? this.blanks.length : after)}`;
  }

  async firstRow(condition: string, value: string): Promise<{ row: number; value: string }> {
    const [found] = await this.job.duckdb.rows(`
      SELECT n, ${value} FROM (SELECT row_number() OVER () AS n, json FROM ${this.objects}) WHERE ${condition} LIMIT 1`);
    return { row: Number(found?.[0]), value: String(found?.[1]) };
  }

  async diagnose(error: unknown): Promise<string> {
    if (/maximum_object_size/.test(messageOf(error))) throw rowTooLarge(this.input.name, 'one of the rows');
    const badText =
      this.byLine || this.input.bytes < 4 * limits.rowBytes ? await findBadText(this.input.path) : undefined;
    if (badText) return badText;
    let text = '';
    const isBroken = (line: string): boolean => {
      text = Buffer.from(line, 'latin1').toString();
      return text.trim() !== '' && !isJsonLine(text);
    };
    const line = this.byLine && (await findLine(this.input.path, isBroken));
    if (line) return `line ${line}: this is not valid JSON: ${shown(text)}`;
    const { message } = this.job.duckdb.explain(error);
    const [, row, cause] = /in (?:line|record\/value) (\d+): ([^.\n]+)/.exec(message) ?? [];
    if (row) return `row ${Math.max(Number(row) - 1, 1)}: this is not valid JSON: ${cause}`;
    return `this is not valid JSON: ${message.replace(/ (in|of) file "[^"]*"/, '').split('\n')[0]}`;
  }

  /** Every key of every row. A row that is no object, or names a column twice, would lose data unnoticed. */
  async discover(): Promise<KnownRows> {
    const keyList = `CASE WHEN starts_with(json, '{') THEN json_keys(json) END`;
    const shapes = await this.job.duckdb
      .rows(
        `SELECT ${keyList} AS keys, count(*) AS n FROM ${this.objects} GROUP BY keys ORDER BY len(keys) DESC, n DESC, keys`,
      )
      .catch(async (error) => {
        const explained = this.job.duckdb.explain(error);
        throw hasCode(explained, 'invalid') ? invalid(about(this.input.name, await this.diagnose(error))) : explained;
      });
    const keys = new Set<string>();
    for (const [list] of shapes) {
      const names = (list as DuckDBListValue | null)?.items.map(String);
      const twice = names && repeated(names);
      if (!names || twice !== undefined) {
        const shape = names ? `${keyList} = [${names.map(literal).join(', ')}]` : `${keyList} IS NULL`;
        const { row, value } = await this.firstRow(shape, 'json');
        const fault = twice === undefined ? 'a row must be a JSON object' : `column ${shown(twice)} is given twice`;
        throw invalid(about(this.input.name, `${await this.locate(row)}: ${fault}: ${shown(value)}`));
      }
      for (const name of names) keys.add(name);
      checkColumnCount(keys.size);
    }
    return { keys: [...keys], rows: shapes.reduce((total, [, count]) => total + Number(count), 0) };
  }
}

/** A copy in which each line that is no JSON object is blank, so that the others keep their numbers. */
export async function withoutBrokenLines(
  { lease }: Job,
  input: LocalInput,
  reject: (row: Reject) => void,
): Promise<LocalInput> {
  await refuseLongLines(input);
  async function* lines(): AsyncIterable<Uint8Array> {
    let number = 0;
    for await (const raw of createInterface({ input: createReadStream(input.path, 'latin1'), crlfDelay: Infinity })) {
      const [bytes, place] = [Buffer.from(`${raw}\n`, 'latin1'), `line ${++number}`];
      const text = bytes.toString().trim();
      const isGood = text === '' || (text[0] === '{' && isJsonLine(text));
      if (!isGood) reject({ file: input.name, place, reason: 'this is not a JSON object', text });
      yield isGood ? bytes : Buffer.from('\n');
    }
  }
  return { ...input, path: await spool(lease, lines()) };
}

/** Reads an array of objects, or objects one after another. */
export async function openJson(
  job: Job,
  input: LocalInput,
  into: Destination,
  known?: KnownRows,
): Promise<SourceTable> {
  const wideDecimals = into.columns?.some(
    ({ type }) => /^(decimal|numeric)/i.test(type) && !(decimalParts(type).precision <= 15),
  );
  const head = known ? '' : (await readHead(input.path, 64 * 1024)).toString().trimStart();
  if (!known && input.format === 'json' && head === '' && input.bytes < 64 * 1024) {
    throw invalid(about(input.name, 'this is not valid JSON: it is empty; write [] for no rows'));
  }
  const isArray = head.startsWith('[');
  const isLines = !isArray && (input.format === 'ndjson' || syntaxFault(head.split('\n')[0] ?? '') === undefined);
  const file = new JsonFile(
    job,
    input,
    isArray ? 'array' : isLines ? 'newline_delimited' : 'unstructured',
    isLines && !known,
  );
  if (isLines && !known) await refuseLongLines(input);
  const { keys, rows } = known ?? (await file.discover());

  checkColumnCount(keys.length);

  // Rows may spell one column in different cases.
  const spellings = new Map<string, number[]>();
  for (const [index, key] of keys.entries()) addTo(spellings, foldCase(key), index);
  const groups = [...spellings.values()];
  const select = (extract: string, json: string): string => {
    const fields = groups.map(
      (indexes, field) => `coalesce(${indexes.map((index) => `v[${index + 1}]`).join(', ')}) AS f${field}`,
    );
    if (fields.length === 0) return `SELECT json FROM ${file.objects}`;
    const sql = `SELECT ${fields.join(', ')} FROM (SELECT CAST(${extract}(${json}, [${keys.map(pointer).join(', ')}]) AS VARCHAR[]) AS v FROM ${file.objects})`;
    const quote = extract === 'json_extract' ? '"' : '';
    return input.nulls?.length
      ? `SELECT ${groups.map((_, field) => withoutNullMarks(`f${field}`, input.nulls, quote))} FROM (${sql})`
      : sql;
  };
  return {
    name: input.name,
    syntax: 'json',
    fields: groups.map(([index = 0]) => ({ name: keys[index] as string, type: 'VARCHAR' })),
    sql: select('json_extract_string', wideDecimals ? WITH_LONG_NUMBERS_QUOTED : 'json'),
    rawSql: select('json_extract', 'json'),
    bytes: input.bytes,
    rows,
    locate: (row) => file.locate(row),
    firstRowWith: (key) =>
      file.firstRow(`json_exists(json, ${pointer(key)})`, `json_extract_string(json, ${pointer(key)})`),
    diagnose: (error) => file.diagnose(error),
  };
}
