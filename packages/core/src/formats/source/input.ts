// The stages of an input: a raw file, a plain file of a known format, and a table of fields that DuckDB can read.

import { type ErrorReason, type FiloError, invalid } from '../../common/errors.ts';
import type { ReadDefaults } from '../../schema/reading.ts';
import type { ColumnSpec } from '../../schema/spec.ts';
import type { ColumnType } from '../../schema/types.ts';
import type { Allowance } from './allowance.ts';
import type { ReadOptions } from './read-options.ts';

interface SheetGrid {
  /** The columns, counted from 0, that hold nothing but text. */
  readonly textColumns: readonly number[];
  /** For each row with line breaks in its cells: the line after it, and how far lines are ahead of rows from there. */
  readonly shifts: readonly (readonly [line: number, ahead: number])[];
}

/** A file in the work folder whose format is not known yet. It may be a container. */
export interface RawFile extends ReadOptions {
  readonly path: string;
  readonly name: string | undefined;
  readonly format: string | undefined;
  readonly allowance: Allowance;
}

/** An input as a plain file in the work folder. */
export interface LocalInput extends Readonly<ReadOptions> {
  readonly path: string;
  readonly bytes: number;
  readonly format: string;
  readonly name: string | undefined;
  /** What is left of the limit on its expanded size. */
  readonly allowance?: Allowance;
  /** What was left out or assumed in unpacking it. */
  readonly notes?: readonly string[];
  /** For a workbook, whose sheet `path` holds as CSV. */
  readonly grid?: SheetGrid;
}

/** What is known of the table that an input's rows go into. */
export interface Destination {
  readonly columns?: readonly ColumnSpec[];
  /** A field that is none of the columns is a fault. */
  readonly isClosed?: boolean;
  readonly defaults?: ReadDefaults;
}

/** The path to the array that holds the rows in JSON. */
export interface Root {
  readonly path: string;
  /** A table's default also lets rows come bare. */
  readonly isDefault: boolean;
}

/** Which of a column's digits spell a time, as 20260314 does. */
export interface Digits {
  /** Numbers of 8 or 14 digits. */
  readonly days: boolean;
  /** Numbers of 12 digits, which are also milliseconds of 1976. */
  readonly minutes: boolean;
}

export interface ShapeCount {
  count: number;
  readonly example: string;
}

/** What a survey found in a field. A decorated number counts under its bare shape too. */
export interface Seen {
  readonly shapes: Partial<Record<string, ShapeCount>>;
  readonly currencies: Map<string, ShapeCount>;
  values: number;
}

/** A way of writing values that DuckDB's own cast reads exactly. */
export type Form = 'integer' | 'instant';

export interface Field {
  readonly name: string;
  /** DuckDB's type. Every field of a text format is VARCHAR. */
  readonly type: string;
  /** The field's integers are dates such as 19790101, not epoch milliseconds. */
  readonly compactDates?: boolean;
  /** For CSV: its first values, trimmed. */
  readonly sample?: readonly string[];
  /** Every one of its values is known to be written so. */
  readonly form?: Form;
  /** How it writes numbers and dates, once that has been looked into. */
  seen?: Seen;
  /** How its digits go into a timestamp, once that has been looked into. */
  digits?: Digits;
  /** Its type was inferred from the first rows alone, so the cast must check that the others agree. */
  isGuessed?: boolean;
  /** Its inferred type must keep its values apart. */
  isKey?: boolean;
  /** What was assumed in reading its values, for the user to see. */
  note?: string;
  /**
   * Marks a field that goes into a new dataset, or one that has its column. Any other leaves it out, with a note.
   * It says where the field is from, as in "pandas' index".
   */
  readonly optionalFrom?: string;
  /** No column of the file holds it, so `merge_schema` does not add it. */
  readonly isImplied?: boolean;
  /** The type to infer, without a look at its values. With null it holds only NULLs, so other files decide. */
  readonly knownType?: ColumnType | null;
}

/** A row that was left out of a write. */
export interface Reject {
  file?: string;
  /** "line 55" or "row 54". */
  place: string;
  reason: string;
  /** The row, or its values as JSON. */
  text: string;
}

export type OnReject = (row: Reject) => void;

/** The values of one JSON field, which are all strings or all bare, as text. */
export interface FieldText {
  readonly isQuoted: boolean;
  /** A bit for each row that has a value, the lowest first. */
  readonly bits: Uint8Array;
  /** Each a 32-bit length, and then its UTF-8. */
  readonly values: Buffer;
}

/** Incoming rows that DuckDB can read, not yet checked. */
export interface SourceTable {
  /** Its CSV was made from a spreadsheet. */
  readonly isSheet?: boolean;
  readonly name: string | undefined;
  readonly syntax: 'csv' | 'json' | 'typed';
  readonly fields: readonly Field[];
  /** Selects the fields as f0, f1, …, in the input's order. */
  readonly sql: string;
  readonly options?: ReadOptions;
  /** Its fields have no names, and fill the columns in order. */
  readonly isPositional?: boolean;
  /** What was left out or assumed, for the user to see. */
  readonly notes?: readonly string[];
  /** The same with `position`, counted from 0, where reading gives that for nothing. */
  readonly numberedSql?: string;
  /** For JSON: the same with strings still in their quotes, which tells 5 from "5". */
  readonly rawSql?: string;
  /** For a little JSON: the text of each field, unless it is all NULL. */
  readonly texts?: readonly (FieldText | undefined)[];
  readonly bytes: number;
  /** Where known beforehand. A write is refused if `sql` gives another number. */
  readonly rows?: number;
  /** The first row of each part that is judged by itself, as the messages of a stream are. */
  readonly parts?: readonly number[];
  /** Where a row, counted from 1, stands: "line 55" or "row 54". */
  locate(row: number): Promise<string>;
  /** Changes `sql` to a slower and surer way of reading, after DuckDB has failed. Returns whether it did. */
  fallBack?(): Promise<boolean>;
  /** Why DuckDB could not read it, in the user's terms. */
  diagnose(error: unknown): Promise<string>;
}

/** Puts the input's name before a message. */
export function about(name: string | undefined, message: string): string {
  return name === undefined ? message : `${name}${/^(line|row) /.test(message) ? ',' : ':'} ${message}`;
}

export const badInput = (name: string | undefined, fault: string, reason?: ErrorReason): FiloError =>
  invalid(about(name, fault), reason);

export const hasGuesses = (tables: readonly SourceTable[]): boolean =>
  tables.some(({ fields }) => fields.some(({ isGuessed }) => isGuessed));

export const notesOf = ({ name, notes = [], fields }: SourceTable): string[] => [
  ...notes,
  ...fields.flatMap(({ note }) => (note === undefined ? [] : about(name, note))),
];

export const extensionOf = (name = ''): string | undefined => /\.(\w+?)(\.gz|\.zstd?)*$/.exec(name.toLowerCase())?.[1];
