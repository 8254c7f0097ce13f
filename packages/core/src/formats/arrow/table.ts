// Opens Arrow data as a table, by converting it to Parquet first.
import { appendFileSync } from 'node:fs';
import type { Table } from 'apache-arrow';
import type { Workspace } from '../../duckdb/workspace.ts';
import { asDamage } from '../containers/compressed.ts';
import { openParquet } from '../parquet/table.ts';
import type { Destination, SourceTable } from '../source/input.ts';
import { type ArrowFile, type Converted, toParquet } from './to-parquet.ts';

const UNREADABLE = 'this is not readable Arrow data';

/** A write may open its input again, which must not count against its allowance twice. */
const conversions = new WeakMap<ArrowFile, Converted>();

export async function openArrow(space: Workspace, input: ArrowFile, into: Destination): Promise<SourceTable> {
  const damaged = (error: unknown) => Promise.reject(asDamage(error, input.name, UNREADABLE));
  const converted = conversions.get(input) ?? (await toParquet(space.op, input).catch(damaged));
  conversions.set(input, converted);
  const { paths, schema, rows, notes } = converted;
  const table = await openParquet(space, { paths, name: input.name, origin: schema }, into);
  if (table.rows !== rows)
    throw asDamage(`its batches say that they hold ${rows} rows, but hold ${table.rows}`, input.name, UNREADABLE);
  return { ...table, notes: [...notes, ...(table.notes ?? [])] };
}

export async function openArrowTable(space: Workspace, table: Table, into: Destination): Promise<SourceTable> {
  const { RecordBatchStreamWriter } = await import('apache-arrow');
  const path = space.op.tempPath();
  try {
    const writer = new RecordBatchStreamWriter().reset(undefined, table.schema);
    for (const batch of table.batches) writer.write(batch);
    writer.close();
    for await (const chunk of writer) appendFileSync(path, chunk);
  } catch (error) {
    throw asDamage(error, undefined, UNREADABLE);
  }
  return openArrow(space, { path, name: undefined }, into);
}
