// Pure: sorts a few rows that are in memory, and describes them, just as `sort.ts` and `describe.ts` have DuckDB do.

import { present } from '../../common/errors.ts';
import type { Definition, Key } from '../../schema/definition.ts';
import { clusterKeys, columnById, keyType, orderKeys, primaryKey, replacesRows } from '../../schema/definition.ts';
import { keyValue } from '../../schema/key-value.ts';
import type { Chunkset, FileContent } from './data-file.ts';
import { shortRange } from './describe.ts';
import { Sortable } from './sortable.ts';

/** Undefined if a value is one that no double holds exactly. */
function computed(
  definition: Definition,
  key: Key & { column: number },
  source: Sortable,
  length: number,
): Sortable | undefined {
  const [{ type }, isText] = [columnById(definition, key.column), keyType(definition, key) === 'string'];
  const values = Array.from({ length }, (_, row) => {
    const value = source.at(row);
    return value !== null ? keyValue(key, type, value) : key.fn === 'getOrElse' ? key.fallback : null;
  });
  return isText || values.every((value) => typeof value !== 'string') ? Sortable.of(values, isText) : undefined;
}

function compareRows(keys: readonly Sortable[], a: number, b: number): number {
  for (let index = 0; index < keys.length; index++) {
    const order = (keys[index] as Sortable).compare(a, b);
    if (order !== 0) return order;
  }
  return 0;
}

/** The rows, which are in order of their keys and then of arrival, less those that are superseded. */
function winners(order: readonly number[], keys: readonly Sortable[], sequence: Sortable | undefined): number[] {
  const kept: number[] = [];
  for (const row of order) {
    const last = kept[kept.length - 1];
    if (last === undefined || compareRows(keys, last, row) !== 0) kept.push(row);
    else if (!sequence || sequence.at(last) === null || (sequence.at(row) !== null && sequence.compare(row, last) >= 0))
      kept[kept.length - 1] = row;
  }
  return kept;
}

/** The rows to keep, in the order of the file, and what the partition index says of them. Undefined if DuckDB must do it. */
export function arrange(
  definition: Definition,
  byId: ReadonlyMap<number, Sortable>,
  length: number,
): ({ order: number[] } & Pick<FileContent, 'bounds' | 'chunksets'>) | undefined {
  const byKey = new Map<Key, Sortable>();
  for (const key of orderKeys(definition)) {
    if (key.fn === 'string') continue;
    const source = present(byId.get(key.column));
    const own = key.fn === 'column' ? source : computed(definition, key, source, length);
    if (!own) return undefined;
    byKey.set(key, own);
  }
  const varying = (keys: readonly Key[]): Sortable[] => keys.flatMap((key) => byKey.get(key) ?? []);
  const sorted = (rows: number[], keys: readonly Sortable[]): number[] =>
    rows.sort((a, b) => compareRows(keys, a, b) || a - b);

  let order: number[] = [];
  for (let row = 0; row < length; row++) order.push(row);
  if (replacesRows(definition)) {
    const keys = varying(primaryKey(definition));
    order = winners(sorted(order, keys), keys, byId.get(definition.sequenceColumn ?? -1));
  }
  if (!replacesRows(definition) || definition.uniqueKey) sorted(order, varying(orderKeys(definition)));

  const [partitionKeys, cluster, chunksets] = [
    varying(definition.partitionKeys),
    clusterKeys(definition),
    [] as Chunkset[],
  ];
  for (let start = 0, end = 1; start < order.length; end++) {
    const first = order[start] as number;
    if (
      end < order.length &&
      end % definition.chunkSize !== 0 &&
      compareRows(partitionKeys, first, order[end] as number) === 0
    )
      continue;
    const partition = definition.partitionKeys.map((key) =>
      key.fn === 'string' ? key.text : present(byKey.get(key)).at(first),
    );
    const keys = cluster.map((key) =>
      key.fn === 'string' ? shortRange(key.text, key.text, false) : present(byKey.get(key)).range(order, start, end),
    );
    chunksets.push({ partition, start, rows: end - start, keys });
    start = end;
  }
  return { order, bounds: [...byId.values()].map((column) => column.range(order)), chunksets };
}
