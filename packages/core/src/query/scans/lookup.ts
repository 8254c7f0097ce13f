// Pure: tells whether a relation asks for a few whole keys, which the key index finds without a scan.

import { sum } from '../../common/collections.ts';
import { limits } from '../../common/limits.ts';
import { type Column, columnsOfKeys, identityKeys, replacesRows } from '../../schema/definition.ts';
import { comparator, formatScalar, parseScalar, type Scalar } from '../../schema/scalar.ts';
import type { DataFile } from '../../table/files/data-file.ts';
import { isSearchable, type KeyValues } from '../../table/key-index/lookup.ts';
import { indexOf } from '../../table/key-index/rules.ts';
import type { Predicate, PrunedRelation } from '../plan.ts';
import { mayHoldKeys } from './choose.ts';

export interface Lookup {
  readonly keys: readonly KeyValues[];
  /** The files and batches that may hold one, oldest first. */
  readonly files: readonly DataFile[];
}

/** A constant in a query may be one that no column can hold, such as the date `infinity`. */
function isStorable({ type }: Column, value: Scalar): boolean {
  try {
    return parseScalar(type, formatScalar(type, value)) === value;
  } catch {
    return false;
  }
}

/** Every value that a column can have in a matching row, if the predicate lists them. */
function valuesOf(predicate: Predicate, column: Column): Scalar[] | undefined {
  if (predicate.kind === 'atom') {
    const { nulls, intervals } = predicate.values;
    if (predicate.column.id !== column.id || predicate.of || nulls) return undefined;
    const points = intervals.flatMap(({ low, high }) =>
      low !== undefined && high !== undefined && comparator(column.type)(low, high) === 0 && isStorable(column, low)
        ? [low]
        : [],
    );
    return points.length === intervals.length ? points : undefined;
  }
  const lists = predicate.parts.map((part) => valuesOf(part, column));
  if (predicate.kind === 'and') return lists.find((values) => values !== undefined);
  return lists.every((values) => values !== undefined) ? [...new Set(lists.flat())] : undefined;
}

/** The most that the pages of one key's row take, in one of these files. */
function bytesPerKey(files: readonly DataFile[], columns: readonly Column[]): number {
  const bytesOf = ({ columns: ids, rowGroups: [group] }: DataFile): number =>
    sum(columns, ({ id }) => group?.extents[ids.indexOf(id)]?.[1] ?? 0) *
    Math.min(1, limits.pageRows / (group?.rows ?? 1));
  return Math.max(0, ...files.filter(indexOf).map(bytesOf));
}

export function lookupOf({ snapshot, predicate, split, columns }: PrunedRelation): Lookup | undefined {
  const { definition, files: flushed, memtable } = snapshot.state;
  if (split || !replacesRows(definition)) return undefined;
  let keys: KeyValues[] = [[]];
  for (const column of columnsOfKeys(definition, identityKeys(definition))) {
    const values = valuesOf(predicate, column);
    if (!values?.length || keys.length * values.length > limits.lookupKeys) return undefined;
    keys = keys.flatMap((key) => values.map((value) => [...key, value]));
  }
  const files = [...flushed, ...memtable].filter(mayHoldKeys(definition, predicate));
  const fits = keys.length * bytesPerKey(files, columns) <= limits.lookupBytes;
  return fits && files.some(indexOf) && files.every(isSearchable) ? { keys, files } : undefined;
}
