// Pure: which files have a key index, and the hash that it rests on.

import { sum } from '../../common/collections.ts';
import { limits } from '../../common/limits.ts';
import { keySql } from '../../duckdb/key-sql.ts';
import { columnsOfKeys, type Definition, identityKeys, keyType, replacesRows } from '../../schema/definition.ts';
import type { FileContent, StoredHashTable } from '../files/data-file.ts';

/**
 * Stands for DuckDB's `hash`, whose values a test pins. If a new DuckDB gives others, raise this: older indexes are then
 * left unused, until maintenance has made them again.
 */
export const KEY_HASH = 1;

/** The hash of a row's key, over stored columns: an INTEGER of 31 bits. */
export const keyHashSql = (definition: Definition): string =>
  `CAST(hash(${identityKeys(definition).map((key) => keySql(definition, key))}) >> 33 AS INTEGER)`;

export const indexOf = ({ keyIndex }: FileContent): StoredHashTable | undefined =>
  keyIndex?.hash === KEY_HASH ? keyIndex.table : undefined;

/** Whether every file of some size has an index. Text is slow to match, and a unique key is in no order. */
export function alwaysIndexes(definition: Definition): boolean {
  const last = definition.rowKeys.at(-1);
  return replacesRows(definition) && (!last || keyType(definition, last) === 'string');
}

/** Whether a file should have an index, and has none that is up to date. */
export function lacksIndex(definition: Definition, file: FileContent): boolean {
  if (!replacesRows(definition) || file.rows < limits.indexedRows || (file.keyIndex?.hash ?? 0) >= KEY_HASH)
    return false;
  if (alwaysIndexes(definition)) return true;
  const places = columnsOfKeys(definition, identityKeys(definition)).map(({ id }) => file.columns.indexOf(id));
  const bytes = sum(file.rowGroups, ({ extents }) => sum(places, (place) => extents[place]?.[1] ?? 0));
  return bytes >= limits.indexedKeyBytes * file.rows;
}
