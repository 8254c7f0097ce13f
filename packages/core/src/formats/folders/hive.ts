// Hive, Spark and Arrow keep a partition's columns in the names of its folders, as in `shop=north/part-0.parquet`.
// They are taken from the input's name, which every way in carries.

import { unescape as percentDecoded } from 'node:querystring';
import { shown } from '../../common/errors.ts';
import { literal } from '../../duckdb/sql-text.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import { foldCase, sameName } from '../../schema/names.ts';
import type { ColumnType } from '../../schema/types.ts';
import { about, type Field, type SourceTable } from '../source/input.ts';
import { overlaid, withLeadingNotes } from '../source/overlay.ts';

interface Partition {
  readonly name: string;
  readonly value: string | null;
}

const SEPARATOR = process.platform === 'win32' ? /[\\/]/ : '/';

function partitionsIn(path: string): Partition[] {
  const found = new Map<string, Partition>();
  for (const folder of path.split(SEPARATOR).slice(0, -1)) {
    const [, escaped, text = ''] = /^([^=]+)=(.*)$/s.exec(folder) ?? [];
    if (escaped === undefined) continue;
    const name = percentDecoded(escaped);
    found.set(foldCase(name), { name, value: text === '__HIVE_DEFAULT_PARTITION__' ? null : percentDecoded(text) });
  }
  return [...found.values()];
}

/** Only a value's one canonical spelling is typed, so `01` and `1` stay two keys. */
function typeOf(value: string): ColumnType {
  if (/^(0|-?[1-9]\d{0,18})$/.test(value) && BigInt.asIntN(64, BigInt(value)) === BigInt(value)) return 'long';
  if (value === 'true' || value === 'false') return 'bool';
  return /^[1-9]\d{3}-\d\d-\d\d$/.test(value) && new Date(value).toJSON()?.startsWith(value) ? 'date' : 'string';
}

/** The file's own column is the one that is stored. */
async function disagreement(space: Workspace, table: SourceTable, { name, value }: Partition): Promise<string[]> {
  const index = table.fields.findIndex((field) => sameName(field.name, name));
  const [own, given] = [`f${index}`, value === null ? 'NULL' : literal(value)];
  const isSame = `${own} IS NOT DISTINCT FROM TRY(cast_to_type(CAST(${given} AS VARCHAR), ${own}))
    OR TRY_CAST(CAST(${own} AS VARCHAR) AS DOUBLE) = TRY_CAST(${given} AS DOUBLE)`;
  const differs = await space.duckdb
    .value(`SELECT true FROM (${table.sql}) WHERE (${isSame}) IS NOT TRUE LIMIT 1`)
    // The write itself says what is wrong with a file that cannot be read.
    .catch(() => false);
  const note = `its column ${shown(name)} does not always hold the value in its folder's name; the column was stored`;
  return differs ? [about(table.name, note)] : [];
}

export async function withPartitionFields(space: Workspace, table: SourceTable): Promise<SourceTable> {
  const partitions = partitionsIn(table.name ?? '');
  if (partitions.length === 0) return table;
  const added = partitions.filter(({ name }) => !table.fields.some((field) => sameName(field.name, name)));
  const notes: string[] = [];
  for (const partition of partitions)
    if (!added.includes(partition)) notes.push(...(await disagreement(space, table, partition)));
  const fields = added.map(({ name, value }): Field => {
    const knownType = value === null ? null : typeOf(value);
    return { name, type: 'VARCHAR', knownType, optionalFrom: "its folder's name", isImplied: true };
  });
  // Asked anew each time, since a file with no header gets its names later.
  const missing = (): Field[] => fields.filter(({ name }) => !table.fields.some((own) => sameName(own.name, name)));
  const widened = (sql: string, spell = (text: string) => text): string => {
    const values = missing().map(({ name }, index) => {
      const value = added.find((partition) => partition.name === name)?.value ?? null;
      return `CAST(${value === null ? 'NULL' : literal(spell(value))} AS VARCHAR) AS f${table.fields.length + index}`;
    });
    return `SELECT ${['*', ...values]} FROM (${sql})`;
  };
  return overlaid(withLeadingNotes(table, notes), {
    get fields() {
      return [...table.fields, ...missing()];
    },
    set fields(all) {
      Object.assign(table, { fields: all.slice(0, table.fields.length) });
    },
    get sql() {
      return widened(table.sql);
    },
    get numberedSql() {
      return table.numberedSql && widened(table.numberedSql);
    },
    get rawSql() {
      return table.rawSql && widened(table.rawSql, JSON.stringify);
    },
  });
}
