// The SQL that casts an input's fields to their columns, and that finds the rows for which it cannot.

import { present, shown } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import { stored } from '../../duckdb/sql-text.ts';
import type { Column } from '../../schema/definition.ts';
import { foldCase } from '../../schema/names.ts';
import { sqlType } from '../../schema/types.ts';
import { badInput, type Field, type SourceTable } from '../source/input.ts';
import { ROW_TOO_LARGE } from '../source/line-faults.ts';
import { asText, tryCast, typeHint } from './cast.ts';
import { type Doubt, familyOf, spellingsOf } from './convention.ts';
import { epochReading, SERIAL_DAY } from './epochs.ts';
import { fromLocalTime, normalizers } from './normalize.ts';
import { looksDecorated, looksLocal } from './spelling.ts';

const BAD_VALUE = 'filo: bad value';
export const LARGE_ROW = 'filo: large row';

/** In place of a field's index, where the fault is the size of the row. */
const TOO_LARGE = -1;

/** A field of the input and the column that it fills. */
interface Match {
  readonly index: number;
  readonly field: Field;
  readonly column: Column;
  readonly text: string;
  readonly cast: string;
  readonly given: string;
  /** Each turns the text before it into the next, under the name that `cast` reads. */
  readonly steps: readonly string[];
  readonly doubt: Doubt | undefined;
}

/** The first value of a row that is not of its column's type. */
export interface BadValue {
  /** Counted from 1. */
  readonly row: number;
  /** The index of its field. */
  readonly index: number;
  readonly value: string;
}

/** The column that each field fills, if any does. */
export function columnsOf({ fields }: SourceTable, columns: readonly Column[]): (Column | undefined)[] {
  const byName = new Map(columns.map((column) => [foldCase(column.name), column]));
  return fields.map(({ name }) => byName.get(foldCase(name)));
}

function matchFields(table: SourceTable, columns: readonly Column[]): Match[] {
  const filled = columnsOf(table, columns);
  const types = filled.map((column) => column?.type ?? 'string');
  const spellings = spellingsOf(table, types);
  const { timezone } = table.options ?? {};
  return table.fields.flatMap((field, index) => {
    const column = filled[index];
    if (!column) return [];
    const family = familyOf(column.type);
    const doubt = family === 'other' ? undefined : spellings[index]?.doubts[family];
    if (doubt && !doubt.isOfFew) throw badInput(table.name, `column ${shown(field.name)}: ${doubt.message}`);
    // Tools that quote every cell write "" for a missing number.
    const given =
      table.syntax === 'csv' && column.type !== 'string' ? `trim(f${index}) <> ''` : `f${index} IS NOT NULL`;
    const [text, epochs] = [asText(`f${index}`, field), epochReading(table, field)];
    const steps = [
      ...normalizers(spellings[index], column.type, table.options),
      ...(column.type === 'timestamp' && timezone ? fromLocalTime(timezone, epochs) : []),
    ].map((step, at) => `${step(at === 0 ? `trim(${text})` : `g${index}_${at}`)} AS g${index}_${at + 1}`);
    const cast =
      steps.length > 0
        ? tryCast(`g${index}_${steps.length}`, { ...field, type: 'VARCHAR', form: undefined }, column.type, epochs)
        : tryCast(`f${index}`, field, column.type, epochs);
    return [{ index, field, column, given, text, cast, steps, doubt }];
  });
}

/** A level for each step, or a cast would work out its text anew at each mention. */
function withSteps(sql: string, matches: readonly Match[], step = 0): string {
  const list = matches.flatMap(({ steps }) => steps[step] ?? []);
  return list.length > 0 ? withSteps(`SELECT *, ${list} FROM (${sql})`, matches, step + 1) : sql;
}

export class Checks {
  private readonly matches: readonly Match[];

  constructor(
    private readonly table: SourceTable,
    private readonly columns: readonly Column[],
  ) {
    this.matches = matchFields(table, columns);
  }

  /** Selects every column, under its stored name, and fails on a value that is not of its type. */
  strictSql(from: string, ...more: string[]): string {
    const list = this.list(({ cast, given }) => `coalesce(${cast}, CASE WHEN ${given} THEN error('${BAD_VALUE}') END)`);
    const isLarge = this.isLarge();
    const fits = isLarge ? `WHERE CASE WHEN ${isLarge} THEN error('${LARGE_ROW}') ELSE true END` : '';
    return `SELECT ${[...list, ...more].join(', ')} FROM (${withSteps(from, this.matches)}) ${fits}`;
  }

  /** The same, but a bad row has `bad`, the index of its first bad field, with `bad_value` and all its values as `bad_row`. */
  markedSql(from: string, ...more: string[]): string {
    const fallible = this.matches.filter(({ cast, index }) => cast !== `f${index}`);
    const isLarge = this.isLarge();
    const cases = [
      ...(isLarge ? [`WHEN ${isLarge} THEN ${TOO_LARGE}`] : []),
      ...fallible.map(({ index, given }) => `WHEN CASE WHEN v${index} IS NULL THEN ${given} END THEN ${index}`),
    ];
    const casts = ['*', ...this.matches.map(({ cast, index }) => `${cast} AS v${index}`)];
    const marked = `SELECT *, CAST(CASE WHEN false THEN 0 ${cases.join(' ')} END AS INTEGER) AS bad
      FROM (SELECT ${casts} FROM (${withSteps(from, this.matches)}))`;
    const texts = `CAST([${this.table.fields.map((field, index) => asText(`f${index}`, field))}] AS VARCHAR[])`;
    const remarks = `bad, CASE WHEN bad >= 0 THEN left(${texts}[bad + 1], 200) END AS bad_value,
      CASE WHEN bad >= 0 THEN to_json(${texts})::VARCHAR WHEN bad < 0 THEN left(to_json(${texts})::VARCHAR, 200) || '…' END AS bad_row`;
    return `SELECT ${[...this.list(({ index }) => `v${index}`), remarks, ...more].join(', ')} FROM (${marked})`;
  }

  /** What is wrong with the value, in the user's terms. */
  describe({ index, value }: BadValue): string {
    if (index === TOO_LARGE) return ROW_TOO_LARGE;
    const { column, doubt } = present(this.matches.find((match) => match.index === index));
    const { timezone, epochUnit } = this.table.options ?? {};
    const isSerial =
      this.table.isSheet && familyOf(column.type) === 'date' && new RegExp(`^${SERIAL_DAY}$`).test(value);
    const hint = isSerial ? '; if it counts days, format the cell as a date' : typeHint(column.type, epochUnit);
    const zone = column.type === 'timestamp' && timezone ? ` in ${timezone}` : '';
    const cause =
      doubt && (looksLocal(value) || looksDecorated(value) || /^\W*\d*\.\d+$/.test(value)) ? `: ${doubt.message}` : '';
    return `column ${shown(column.name)}: ${shown(value)} is not a valid ${column.type}${cause || hint + zone}`;
  }

  private list(sqlOf: (match: Match) => string): string[] {
    const byColumn = new Map(this.matches.map((match) => [match.column, match]));
    return this.columns.map((column) => {
      const match = byColumn.get(column);
      return `CAST(${match ? sqlOf(match) : 'NULL'} AS ${sqlType(column.type)}) AS ${stored(column.id)}`;
    });
  }

  /** The readers of text formats have a limit of their own. */
  private isLarge(): string | undefined {
    const texts = this.table.syntax === 'typed' ? this.matches.filter(({ column }) => column.type === 'string') : [];
    const lengths = texts.map(({ text }) => `coalesce(strlen(${text}), 0)`);
    // A list is slower, but a long sum would nest too deep.
    const bytes = lengths.length > 64 ? `list_sum([${lengths}])` : lengths.join(' + ');
    return texts.length > 0 ? `${bytes} > ${limits.rowBytes}` : undefined;
  }
}
