// INSERT and CREATE TABLE … AS run their query into a local file, which is then written like any other input.

import { conflict, counted, invalid } from '../common/errors.ts';
import { asValuesOf } from '../query/execute/capture.ts';
import type { QueryOptions } from '../query/options.ts';
import type { Queries } from '../query/queries.ts';
import { requireColumn } from '../schema/alter.ts';
import type { Column } from '../schema/definition.ts';
import { type DatasetName, formatDatasetName } from '../schema/names.ts';
import type { CreateTable, Insert } from '../sql/statement.ts';
import { SqlText } from '../sql/text.ts';
import type { Operation } from '../storage/operation.ts';
import type { Catalog } from '../table/catalog/catalog.ts';
import type { Ingested, Writer } from './writer.ts';

/** As text, 20260314 would spell a day. A fraction keeps it a number. */
function stillANumber(value: string): string {
  if (/^('[^']*'|NULL|\d{13})$/i.test(value)) return value;
  if (/^\d+$/.test(value)) return value.length < 8 || value.length > 14 ? value : `${value}.0`;
  const isWhole = `regexp_matches(typeof(v), 'INT(EGER)?$|,0\\)$')`;
  return `list_transform([${value}], lambda v: CAST(v AS VARCHAR) || CASE WHEN ${isWhole} THEN '.0' ELSE '' END)[1]`;
}

/** Each value goes as text to its own column's cast. DuckDB would first force a column's values into one type. */
function valuesQuery(rows: readonly (readonly string[])[], columns: readonly Column[]): string {
  const width = columns.length;
  const uneven = rows.findIndex((row) => row.length !== width);
  if (uneven >= 0)
    throw invalid(
      `row ${uneven + 1} has ${counted(rows[uneven]?.length ?? 0, 'value')} for ${counted(width, 'column')}`,
    );
  const asText = (value: string): string => {
    if (/^('[^']*'|NULL)$/i.test(value)) return value;
    return /^-?\d+(\.\d+)?$|^-?[\d.]+e\+?\d{3}$/i.test(value) ? `'${value}'` : `CAST((${value}) AS VARCHAR)`;
  };
  return `SELECT CAST(COLUMNS(*) AS VARCHAR) FROM (VALUES ${rows.map((row) => `(${row.map((value, index) => asText(columns[index]?.type === 'timestamp' ? stillANumber(value) : value)).join(', ')})`).join(', ')})`;
}

export class Inserter {
  constructor(
    private readonly catalog: Catalog,
    private readonly queries: Queries,
    private readonly writer: Writer,
  ) {}

  async insert(op: Operation, name: DatasetName, statement: Insert, options: QueryOptions): Promise<Ingested> {
    const definition = (await this.catalog.find(name))?.head.state.definition ?? (await this.catalog.inherited(name));
    if (!definition) throw this.catalog.missing(name);
    const columns = statement.columns?.map((column) => requireColumn(definition, column)) ?? definition.columns;
    const { source } = statement;
    const query = source instanceof SqlText ? source : valuesQuery(source, columns);
    const { table } = await this.queries.capture(op, query, options);
    if (table.fields.length !== columns.length)
      throw invalid(
        `the query gives ${counted(table.fields.length, 'value')} for ${counted(columns.length, 'column')}`,
      );
    const mode = statement.overwrite ? 'overwrite' : 'append';
    return this.writer.ingest(op, name, async () => [asValuesOf(table, columns)], { mode });
  }

  async createTableAs(
    op: Operation,
    name: DatasetName,
    statement: CreateTable,
    options: QueryOptions,
  ): Promise<Ingested> {
    const found = await this.catalog.find(name);
    if (found && !statement.ifNotExists)
      throw conflict(`dataset ${formatDatasetName(name)} already exists`, 'duplicate_dataset');
    if (found) return { rows: 0, commit: found.head.commit, log: found.log };
    const { table, columns } = await this.queries.capture(op, statement.query ?? '', options);
    return this.writer.ingest(op, name, async () => [table], {
      ...statement.options,
      defaults: statement.options,
      columns,
      create: true,
      mode: statement.ifNotExists ? 'ignore' : 'error',
    });
  }
}
