import { conflict, counted, invalid, shown } from '../common/errors.ts';
import type { Job } from '../context.ts';
import { asValuesOf } from '../query/execute/capture.ts';
import type { QueryOptions } from '../query/options.ts';
import { requireColumn } from '../schema/alter.ts';
import { define } from '../schema/define.ts';
import { type Column, columnsOfKeys, primaryKey } from '../schema/definition.ts';
import { type DatasetName, formatDatasetName, sameName } from '../schema/names.ts';
import type { DatasetSpec } from '../schema/spec.ts';
import type { CreateTable, Insert } from '../sql/statement.ts';
import { SqlText } from '../sql/text.ts';
import { type Ingested, ingest } from './ingest.ts';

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
  const asText = (value: string): string =>
    /^('[^']*'|NULL)$/i.test(value)
      ? value
      : /^-?\d+(\.\d+)?$|^-?[\d.]+e\+?\d{3}$/i.test(value)
        ? `'${value}'`
        : `CAST((${value}) AS VARCHAR)`;
  return `SELECT CAST(COLUMNS(*) AS VARCHAR) FROM (VALUES ${rows.map((row) => `(${row.map((value, index) => asText(columns[index]?.type === 'timestamp' ? stillANumber(value) : value)).join(', ')})`).join(', ')})`;
}

export async function insert(job: Job, name: DatasetName, statement: Insert, options: QueryOptions): Promise<Ingested> {
  const definition = (await job.catalog.find(name))?.head.state.definition ?? (await job.catalog.inherited(name));
  if (!definition) throw job.catalog.missing(name);
  const columns = statement.columns?.map((column) => requireColumn(definition, column)) ?? definition.columns;
  const names = columns.map((column) => column.name);
  const { source } = statement;
  const { table } = await job.queries.capture(
    job.op,
    source instanceof SqlText ? source : valuesQuery(source, columns),
    options,
  );
  if (table.fields.length !== names.length)
    throw invalid(`the query gives ${counted(table.fields.length, 'value')} for ${counted(names.length, 'column')}`);
  return ingest(job, name, async () => [asValuesOf(table, columns)], {
    mode: statement.overwrite ? 'overwrite' : 'append',
  });
}

/** PRIMARY KEY promises one row for each of its values, which a partition or segment key of other columns would break. */
export function specOfTable(
  name: DatasetName,
  { columns = [], primaryKey: rowKeys, options }: CreateTable,
): DatasetSpec {
  if (!rowKeys) return { ...options, columns };
  if (options.rowKeys) throw invalid('give PRIMARY KEY or row_keys, not both');
  const spec = { ...options, columns, rowKeys };
  const definition = define(name.name, spec);
  const outside = columnsOfKeys(definition, primaryKey(definition)).filter(
    (column) => !rowKeys.some((key) => sameName(key, column.name)),
  );
  if (outside.length === 0) return spec;
  throw invalid(
    `PRIMARY KEY must include ${outside.map((column) => shown(column.name)).join(', ')}, which the partition or segment key uses`,
  );
}

export async function createTableAs(
  job: Job,
  name: DatasetName,
  statement: CreateTable,
  options: QueryOptions,
): Promise<Ingested> {
  const found = await job.catalog.find(name);
  if (found && !statement.ifNotExists) throw conflict(`dataset ${formatDatasetName(name)} already exists`);
  if (found) return { rows: 0, commit: found.head.commit, log: found.log };
  const { table, columns } = await job.queries.capture(job.op, statement.query ?? '', options);
  return ingest(job, name, async () => [table], {
    ...statement.options,
    defaults: statement.options,
    columns,
    create: true,
    mode: statement.ifNotExists ? 'ignore' : 'error',
  });
}
