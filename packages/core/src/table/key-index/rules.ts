// Pure: which files have a key index, and the hash that it rests on.

import { sum } from '../../common/collections.ts';
import { limits } from '../../common/limits.ts';
import { keySql } from '../../duckdb/key-sql.ts';
import { columnsOfKeys, type Definition, identityKeys, matchColumns, replacesRows } from '../../schema/definition.ts';
import type { FileContent, StoredKeyIndex } from '../files/data-file.ts';

/**
 * Stands for DuckDB's `hash`, whose values a test pins. If a new DuckDB gives others, raise this: older indexes are then
 * left unused, until maintenance has made them again.
 */
export const KEY_HASH = 1;

/** The hash of a row's key, over stored columns: an INTEGER of 31 bits. */
export const keyHashSql = (definition: Definition): string =>
  `CAST(hash(${identityKeys(definition).map((key) => keySql(definition, key))}) >> 33 AS INTEGER)`;

export type IndexParts = NonNullable<StoredKeyIndex['parts']>;

export const indexOf = ({ keyIndex }: FileContent): IndexParts | undefined =>
  keyIndex?.hash === KEY_HASH ? keyIndex.parts : undefined;

/** Whether a file should have an index, and has none that is up to date. */
export function lacksIndex(definition: Definition, file: FileContent): boolean {
  if (!replacesRows(definition) || file.rows < limits.indexedRows) return false;
  if ((file.keyIndex?.hash ?? 0) >= KEY_HASH) return false;
  // A bool is packed in bits, and cannot be cut like other values.
  if (matchColumns(definition).some(({ id, type }) => type === 'bool' || !file.columns.includes(id))) return false;
  if (definition.uniqueKey) return true;
  const places = columnsOfKeys(definition, identityKeys(definition)).map(({ id }) => file.columns.indexOf(id));
  const bytes = sum(file.rowGroups, ({ extents }) => sum(places, (place) => extents[place]?.[1] ?? 0));
  return bytes >= limits.indexedKeyBytes * file.rows;
}
