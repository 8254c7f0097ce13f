// Collects the rows that a reader finds as text, digit for digit, for the casts that every format goes through.

import { readParquet } from '../../duckdb/sql-text.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import { checkColumnCount } from '../../schema/define.ts';
import { foldCase } from '../../schema/names.ts';
import { unknownColumn, withMergeAdvice } from '../source/field-names.ts';
import type { Destination, FieldText, SourceTable } from '../source/input.ts';
import type { ReadOptions } from '../source/read-options.ts';
import { withoutNullMarks } from '../values/spelling.ts';
import { FieldOrder } from './field-order.ts';
import { Places } from './places.ts';
import type { Place } from './reader.ts';
import { type Key, type Member, RowScanner } from './row.ts';
import { type TextColumn, TextColumns } from './text-columns.ts';
import { QUOTE } from './tokens.ts';
import { holdsTable, likelyRoot, rootHint, TABLE_HINT } from './wrapper-hint.ts';

/** Strings are kept apart from other values, which tells "5" from 5. */
interface JsonField {
  readonly key: Key;
  quoted: TextColumn | undefined;
  bare: TextColumn | undefined;
}

function valueSql({ quoted, bare }: JsonField, inQuotes: boolean): string {
  const values = [quoted && (inQuotes ? `'"' || ${quoted.name} || '"'` : quoted.name), bare?.name];
  return quoted && bare ? `coalesce(${values})` : (values[0] ?? values[1] ?? 'CAST(NULL AS VARCHAR)');
}

function textOf({ quoted, bare }: JsonField): FieldText | undefined {
  const page = (quoted ?? bare)?.last;
  return page && { ...page, isQuoted: quoted !== undefined };
}

const isNull = (bytes: Buffer, start: number): boolean => bytes[start] === 110 && bytes[start + 1] === 117;

export class JsonRows {
  readonly scanner = new RowScanner();
  count = 0;
  /** The json_root that the first row suggests. */
  private likelyRoot: string | undefined;
  private holdsTable = false;
  private readonly file: TextColumns;
  private readonly known: ReadonlySet<string>;
  /** By slot. */
  private readonly fields: (JsonField | undefined)[] = [];
  private fieldCount = 0;
  private readonly order = new FieldOrder();
  private readonly places = new Places();

  constructor(
    path: string,
    private readonly into: Destination,
    /** Whether its writer has the option merge_schema. */
    private readonly mayAddColumns = true,
  ) {
    this.file = new TextColumns(path);
    this.known = new Set(into.columns?.map(({ name }) => foldCase(name)));
  }

  /** Whether the scanner's row has nothing but known columns. */
  fits(): boolean {
    return this.scanner.toArray().every(({ key }) => this.known.has(foldCase(key.name)));
  }

  /** Takes the scanner's row, or returns why not. */
  take(place: Place): string | undefined {
    const { scanner, fields } = this;
    const { members, count } = scanner;
    for (let index = 0; index < count; index++) {
      if (fields[(members[index] as Member).key.slot]) continue;
      const fault = this.addFields();
      if (fault !== undefined) return fault;
    }
    if (this.count === 0) {
      this.likelyRoot = likelyRoot(scanner, this.newMembers());
      this.holdsTable = !this.likelyRoot && holdsTable(scanner, this.newMembers());
    }
    let size = 0;
    for (let index = 0; index < count; index++) size += this.addValue(members[index] as Member);
    this.file.endRow(size);
    this.places.add(++this.count, place);
    if (!this.into.isClosed) this.order.add(scanner);
    return undefined;
  }

  /** A hint, if the input was one value, or values of one key, around what look like its rows. */
  wrapperNote(): string | undefined {
    if (this.holdsTable && this.count === 1) return TABLE_HINT;
    if (!this.likelyRoot || (this.count > 1 && this.fieldCount > 1)) return undefined;
    return `an array of objects is stored as one value; ${rootHint(this.likelyRoot)}`;
  }

  /** Ends the rows. */
  table({ duckdb, op }: Workspace, name: string | undefined, options: ReadOptions): SourceTable {
    this.file.close();
    if (!this.file.isOnePage) this.file.write();
    op.onEnd(() => this.file.release());
    const keys = new Map<number, Key>();
    for (const key of [...this.order.keys(), ...this.fields.flatMap((field) => field?.key ?? [])])
      if (!keys.has(key.slot)) keys.set(key.slot, key);
    const fields = [...keys.keys()].flatMap((slot) => this.fields[slot] ?? []);
    const select = (inQuotes: boolean, ...more: string[]): string => {
      this.file.write();
      const list = fields.map((field, index) => `${valueSql(field, inQuotes)} AS f${index}`);
      const sql = `SELECT ${[...list, ...more].join(', ') || 'NULL AS nothing'} FROM ${readParquet([this.file.path])}`;
      if (!options.nulls?.length || fields.length === 0) return sql;
      const marked = fields.map((_, index) => withoutNullMarks(`f${index}`, options.nulls, inQuotes ? '"' : ''));
      return `SELECT * REPLACE (${marked}) FROM (${sql})`;
    };
    return {
      name,
      options,
      syntax: 'json',
      fields: [...keys.values()].map((key) => ({ name: key.name, type: 'VARCHAR' })),
      get sql() {
        return select(false);
      },
      get numberedSql() {
        return select(false, 'file_row_number AS position');
      },
      get rawSql() {
        return select(true);
      },
      texts: this.file.isOnePage && !fields.some(({ quoted, bare }) => quoted && bare) ? fields.map(textOf) : undefined,
      bytes: this.file.bytes,
      rows: this.count,
      locate: async (row) => this.places.of(row),
      diagnose: async (error) => duckdb.explain(error).message,
    };
  }

  private newMembers(): Member[] {
    return this.scanner.toArray().filter(({ key }) => !this.known.has(foldCase(key.name)));
  }

  private addFields(): string | undefined {
    const { scanner, into } = this;
    checkColumnCount(scanner.count);
    const strangers = this.newMembers();
    if (into.isClosed && strangers[0]) {
      const fault = unknownColumn(strangers[0].key.name, into.columns ?? [], scanner.text(strangers[0]));
      const root = this.count === 0 ? likelyRoot(scanner, strangers) : undefined;
      return `${this.mayAddColumns ? withMergeAdvice(fault) : fault}${root ? `; ${rootHint(root)}` : ''}`;
    }
    if (strangers.some(({ key }) => key.name === '')) return 'a column has no name';
    for (const { key } of scanner.toArray()) {
      if (this.fields[key.slot]) continue;
      checkColumnCount(++this.fieldCount);
      this.fields[key.slot] = { key, quoted: undefined, bare: undefined };
    }
    return undefined;
  }

  /** Returns about how many bytes it takes. */
  private addValue(member: Member): number {
    const { file, scanner } = this;
    const { key, start, end } = member;
    if (isNull(scanner.bytes, start)) return 0;
    const field = this.fields[key.slot] as JsonField;
    const quotes = scanner.bytes[start] === QUOTE ? 1 : 0;
    if (quotes) field.quoted ??= file.addColumn();
    else field.bare ??= file.addColumn();
    const column = (quotes ? field.quoted : field.bare) as TextColumn;
    const rewritten = scanner.rewritten(member);
    if (rewritten) column.add(file.row, rewritten.view, 0, rewritten.length);
    else column.add(file.row, scanner.view, start + quotes, end - quotes);
    return end - start + 4;
  }
}
