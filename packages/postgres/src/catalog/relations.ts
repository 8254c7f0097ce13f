// Filo's tables as Postgres's catalog has them. A database is both a schema and a database there.
import { crc32 } from 'node:zlib';
import { type Database, type DatasetSpec, foldCase, parseDatasetName, sameName, unquoted, versionedName } from '#core';

export interface Relation {
  readonly oid: number;
  readonly schema: string;
  readonly name: string;
  readonly columns: DatasetSpec['columns'];
  /** The numbers of the primary key's columns, from 1. Its index has the next oid, and its constraint the one after. */
  readonly key: readonly number[];
}

export interface Relations {
  readonly schemas: readonly string[];
  readonly tables: readonly Relation[];
}

/** The same for a name in every query and server, since clients look a table up by it in their next query. */
export const oidOf = (...names: string[]): number => 16_384 + (crc32(foldCase(names.join('.'))) >>> 4) * 4;

function keyOf(spec: DatasetSpec): number[] {
  const { columns, rowKeys = [], uniqueKey, partitionKeys = [], segmentKey, bulkWriteMode } = spec;
  if ((rowKeys.length === 0 && !uniqueKey) || bulkWriteMode) return [];
  const numberOf = (key: string): number => {
    const text = key.startsWith(':') ? (/^:\w+\s+("(?:[^"]|"")*"|\S+)/.exec(key)?.[1] ?? '') : key;
    return columns.findIndex(({ name }) => sameName(name, unquoted(text))) + 1;
  };
  const keys = (uniqueKey ?? [...rowKeys, ...partitionKeys, ...(segmentKey ? [segmentKey] : [])]).filter(
    (key) => !key.startsWith(':string '),
  );
  return [...new Set(keys.map(numberOf))].filter(Boolean);
}

export const databasesOf = async (db: Database): Promise<string[]> =>
  (await db.sql('SHOW DATABASES')).rows.flat().map(String);

export async function relationsOf(db: Database): Promise<Relations> {
  const [schemas, datasets] = await Promise.all([databasesOf(db), db.listDatasets()]);
  const relation = (schema: string, name: string, spec: DatasetSpec): Relation => ({
    oid: oidOf(schema, name),
    schema,
    name,
    columns: spec.columns,
    key: keyOf(spec),
  });
  const tables = datasets.map((info) => relation(info.database, versionedName(info), info));
  for (const database of schemas) {
    for (const [name, label] of (await db.sql('SHOW SAMPLE TABLES', { database })).rows) {
      const base = parseDatasetName(String(label));
      const info = datasets.find(
        (each) =>
          sameName(each.database, base.database) && sameName(each.name, base.name) && each.version === base.version,
      );
      if (info) tables.push(relation(database, String(name), { columns: info.columns }));
    }
  }
  return { schemas, tables };
}
