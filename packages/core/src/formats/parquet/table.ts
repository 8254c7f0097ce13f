// DuckDB reads the pages. What their values mean is settled here, from the footer.

import { statSync } from 'node:fs';
import type { DuckDBType } from '@duckdb/node-api';
import { sum } from '../../common/collections.ts';
import { FiloError, hasCode, present, shown } from '../../common/errors.ts';
import { readParquet } from '../../duckdb/sql-text.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import { foldCase, sameName } from '../../schema/names.ts';
import { parseType } from '../../schema/types.ts';
import type { Operation } from '../../storage/operation.ts';
import { type ArrowSchema, embeddedSchema } from '../arrow-schema/schema.ts';
import { unreadType } from '../arrow-schema/types.ts';
import { about, badInput, type Destination, type Field, type SourceTable } from '../source/input.ts';
import { type PlannedLeaf, planColumns } from './columns.ts';
import { copyBare, type Element, type Footer, readFooter } from './footer.ts';
import { BEYOND_LONG } from './leaves.ts';
import { isNestedType, nestedReading } from './nested.ts';
import { PANDAS_INDEX, type PandasIndex, pandasIndex } from './pandas.ts';
import type { Reading } from './reading.ts';

/** Files that share a schema, and are read as one table. */
interface ParquetFiles {
  readonly paths: readonly string[];
  readonly name: string | undefined;
  /** The schema of the Arrow data that they were converted from. */
  readonly origin?: ArrowSchema;
}

/** A field, and the SQL for its values. */
interface Selected {
  readonly field: Field;
  readonly value: string;
  readonly narrow?: Reading['narrow'];
  readonly note?: string;
}

const everyElement = (element: Element): Element[] => [element, ...element.children.flatMap(everyElement)];

/** The files, or copies of them in which DuckDB cannot misread a column. */
async function readable(op: Operation, paths: readonly string[], footers: readonly Footer[], leaves: PlannedLeaf[]) {
  const bare = new Set(leaves.filter(({ reading }) => reading.isBare).map(({ element }) => element));
  if (bare.size === 0) return paths;
  const elements = footers.map(({ columns }) => columns.flatMap(everyElement));
  const copies = paths.map(() => op.tempPath());
  for (const [index, path] of paths.entries()) {
    const chosen = present(elements[index]).filter((_, place) => bare.has(present(elements[0]?.[place])));
    await copyBare(path, present(footers[index]), chosen, present(copies[index]));
  }
  return copies;
}

const describe = ({ duckdb }: Workspace, scan: string): Promise<{ name: string; type: DuckDBType }[]> =>
  duckdb.borrowing(async (connection) => {
    const result = await connection.run(`FROM ${scan} LIMIT 0`);
    return result.columnNames().map((name, index) => ({ name, type: result.columnType(index) }));
  });

function select(
  file: string | undefined,
  { name, type }: { name: string; type: DuckDBType },
  stored: string,
  leaves: readonly PlannedLeaf[],
  numberColumns: ReadonlySet<string>,
): Selected {
  const reading = isNestedType(type) ? nestedReading(type, leaves) : present(leaves[0]).reading;
  const asStored = { field: { name, type: type.alias ?? type.toString() }, value: stored };
  if (reading.counts && numberColumns.has(foldCase(name)))
    return { ...asStored, note: `column ${shown(name)} is stored as a number, which counts ${reading.counts}` };
  if (reading.refused) throw unreadType(file, name, reading.refused);
  const isVoid = !isNestedType(type) && leaves[0]?.element.annotation === 'NULL';
  return {
    field: { name, type: reading.type ?? asStored.field.type, ...(isVoid && { knownType: null }) },
    value: reading.read?.(stored, false) ?? stored,
    narrow: asStored.field.type === 'UBIGINT' ? BEYOND_LONG : reading.narrow,
  };
}

/** An extension type that is not known is read as it is stored, unless that would make up a column of bare codes. */
function extensionNote(file: string | undefined, name: string, [leaf]: readonly PlannedLeaf[], into: Destination) {
  const extension = leaf?.extensions.find(({ isOpaque }) => isOpaque) ?? leaf?.extensions[0];
  if (!extension) return { note: undefined };
  const unknown = `column ${shown(name)}: Filo does not know the extension type ${shown(extension.name)}`;
  if (extension.isOpaque && !into.columns?.some((column) => sameName(column.name, name)))
    throw badInput(file, `${unknown}; to take its values as they are stored, give the column in --columns`);
  return { note: `${unknown}, and takes its values as they are stored` };
}

/** Gives the columns whose type depends on their values that type. */
async function narrowed(space: Workspace, columns: readonly Selected[], from: string): Promise<Selected[]> {
  const open = columns.filter(({ narrow }) => narrow);
  if (open.length === 0) return [...columns];
  const measures = open.map(({ narrow }, index) => present(narrow).measure(`v${index}`));
  const values = open.map(({ value }, index) => `${value} AS v${index}`);
  const [found = []] = await space.duckdb.rows(`SELECT ${measures.flat()} FROM (SELECT ${values} ${from})`);
  return columns.map((column) => {
    const type = column.narrow?.type(found.splice(0, measures[open.indexOf(column)]?.length).map(Number));
    if (!type) return column;
    const value = column.narrow?.prepare?.(column.value) ?? column.value;
    return { field: { ...column.field, type }, value: `CAST(${value} AS ${type})` };
  });
}

function withIndex(columns: readonly Selected[], { stored, range }: PandasIndex, position: string): Selected[] {
  const marked = columns.map((column) =>
    stored.includes(column.field.name) ? { ...column, field: { ...column.field, optionalFrom: PANDAS_INDEX } } : column,
  );
  if (!range || columns.some(({ field }) => sameName(field.name, range.name))) return marked;
  const field = { name: range.name, type: 'BIGINT', optionalFrom: PANDAS_INDEX, isImplied: true };
  return [...marked, { field, value: `(${range.start} + ${range.step} * ${position})` }];
}

async function read(space: Workspace, { paths: given, name, origin }: ParquetFiles, into: Destination) {
  const footers = await Promise.all(given.map(readFooter));
  const { metadata } = present(footers[0]);
  const embedded = origin ? undefined : metadata.get('ARROW:schema');
  const arrow = embedded ? embeddedSchema(embedded) : origin;
  const planned = planColumns(name, footers, arrow);
  const paths = await readable(space.op, given, footers, planned.flat());
  // Some writers leave NaN out of their bounds.
  const scan = readParquet(paths, 'can_have_nan = true');
  const described = await describe(space, scan);
  if (described.length !== planned.length) throw new Error('its columns do not match its schema');
  const from = `FROM ${scan} AS t(${described.map((_, index) => `s${index}`)})`;
  const numbers = into.columns?.filter(({ type }) => /^(int|long|double|decimal)/.test(parseType(type) ?? ''));
  const numberColumns = new Set(numbers?.map((column) => foldCase(column.name)));
  const selected = described.map((column, index) => {
    // DuckDB renames fields that share a name, which would hide the clash.
    const named = { ...column, name: origin?.fields[index]?.name ?? column.name };
    return select(name, named, `s${index}`, present(planned[index]), numberColumns);
  });
  const extensions = selected.map(({ field }, index) => extensionNote(name, field.name, present(planned[index]), into));
  const rows = sum(footers, (footer) => footer.rows);
  const isNumbered = paths.length === 1 && !described.some((column) => sameName(column.name, 'file_row_number'));
  const index = pandasIndex(origin ? origin.pandas : (metadata.get('pandas') ?? arrow?.pandas), rows);
  const position = isNumbered ? 'file_row_number' : '(row_number() OVER () - 1)';
  const columns = withIndex(await narrowed(space, selected, from), index, position);
  const list = columns.map(({ value }, place) => `${value} AS f${place}`);
  return {
    fields: columns.map(({ field }) => field),
    sql: `SELECT ${list} ${from}`,
    numberedSql: isNumbered ? `SELECT ${list}, file_row_number AS position ${from}` : undefined,
    rows,
    notes: [...selected, ...extensions, index].flatMap(({ note }) => (note ? [about(name, note)] : [])),
  };
}

export async function openParquet(space: Workspace, files: ParquetFiles, into: Destination): Promise<SourceTable> {
  const { paths, name, origin } = files;
  const diagnose = async (error: unknown): Promise<string> =>
    `this is not ${origin ? 'readable Arrow data' : 'a readable Parquet file'}: ${space.duckdb.explain(error).message.replace(/ ?['"]\/\d+['"]/, '')}`;
  const contents = await read(space, files, into).catch(async (error) => {
    const isOurs =
      error instanceof FiloError || 'syscall' in error || hasCode(space.duckdb.explain(error), 'too_large');
    throw isOurs ? error : badInput(name, await diagnose(error));
  });
  const bytes = sum(paths, (path) => statSync(path).size);
  return { ...contents, name, syntax: 'typed', bytes, locate: async (row) => `row ${row}`, diagnose };
}
