// Pure: sorts a few rows that are in memory, and describes them, just as `sort.ts` and `describe.ts` have DuckDB do.

import { present } from '../../common/errors.ts';
import type { ColumnValues } from '../../schema/column-values.ts';
import type { Column, Definition, Key } from '../../schema/definition.ts';
import { clusterKeys, columnById, keyType, orderKeys, primaryKey, replacesRows } from '../../schema/definition.ts';
import { keyValue } from '../../schema/key-value.ts';
import type { Range, Scalar } from '../../schema/scalar.ts';
import type { ColumnType } from '../../schema/types.ts';
import type { Chunkset, FileContent } from './data-file.ts';
import { shortRange } from './describe.ts';

/** For each row, a value that `<` orders as DuckDB does, or null. A string is its UTF-8, with one character a byte. */
type Sortable = readonly (number | string | null)[];

/** A few rows, by column. */
export interface SmallRows {
  readonly columns: readonly Column[];
  readonly values: readonly ColumnValues[];
}

const toBytes = (text: string): string => Buffer.from(text).toString('latin1');
const fromBytes = (value: Scalar): Scalar =>
  typeof value === 'string' ? Buffer.from(value, 'latin1').toString() : value;

function sortable({ levels, numbers, text }: ColumnValues): Sortable {
  const [values, bytes] = [new Array<number | string | null>(levels.length), text?.toString('latin1')];
  for (let row = 0; row < levels.length; row++) {
    const at = numbers[row] as number;
    values[row] = !levels[row] ? null : text && bytes ? bytes.slice(at + 4, at + 4 + text.readUInt32LE(at)) : at;
  }
  return values;
}

/** Undefined if a value is one that a double cannot hold. */
function computed(key: Key, type: ColumnType, resultType: ColumnType, values: Sortable): Sortable | undefined {
  const results = values.map((value) =>
    value === null ? (key.fn === 'getOrElse' ? key.fallback : null) : keyValue(key, type, fromBytes(value)),
  );
  if (resultType === 'string') return results.map((value) => (value === null ? null : toBytes(String(value))));
  return results.some((value) => typeof value === 'string') ? undefined : results;
}

function compareRows(keys: readonly Sortable[], a: number, b: number): number {
  for (const key of keys) {
    const x = key[a] as Scalar | null;
    const y = key[b] as Scalar | null;
    if (x !== y) return x === null ? 1 : y === null || x < y ? -1 : 1;
  }
  return 0;
}

function rangeOf(values: Sortable, rows: readonly number[]): Range {
  let [min, max, hasNull] = [null as Scalar | null, null as Scalar | null, false];
  for (const row of rows) {
    const value = values[row] as Scalar | null;
    if (value === null) hasNull = true;
    else if (min === null || max === null) min = max = value;
    else if (value < min) min = value;
    else if (value > max) max = value;
  }
  return min === null || max === null ? [null, null, true] : shortRange(fromBytes(min), fromBytes(max), hasNull);
}

/** The rows, in order of their keys, less those that another of their key supersedes. */
function winners(order: readonly number[], keys: readonly Sortable[], sequence: Sortable | undefined): number[] {
  const kept: number[] = [];
  for (const row of order) {
    const last = kept.at(-1);
    if (last === undefined || compareRows(keys, last, row) !== 0) kept.push(row);
    else {
      const [held = null, given = null] = [sequence?.[last], sequence?.[row]];
      if (held === null || (given !== null && given >= held)) kept[kept.length - 1] = row;
    }
  }
  return kept;
}

/** The rows to keep, in the order of the file, and what the partition index says of them. Undefined if DuckDB must do it. */
export function arrange(
  definition: Definition,
  { columns, values }: SmallRows,
): ({ order: number[] } & Pick<FileContent, 'bounds' | 'chunksets'>) | undefined {
  const byId = new Map(columns.map(({ id }, place) => [id, sortable(present(values[place]))]));
  const count = present(values[0]).levels.length;
  const byKey = new Map<Key, Sortable | undefined>();
  for (const key of orderKeys(definition)) {
    if (key.fn === 'string') byKey.set(key, new Array(count).fill(toBytes(key.text)));
    else if (key.fn === 'column') byKey.set(key, byId.get(key.column));
    else
      byKey.set(
        key,
        computed(key, columnById(definition, key.column).type, keyType(definition, key), present(byId.get(key.column))),
      );
  }
  if ([...byKey.values()].includes(undefined)) return undefined;
  const valuesOf = (keys: readonly Key[]): Sortable[] => keys.map((key) => present(byKey.get(key)));
  const varying = (keys: readonly Key[]): Sortable[] => valuesOf(keys.filter(({ fn }) => fn !== 'string'));
  const sorted = (rows: number[], keys: readonly Sortable[]): number[] =>
    rows.sort((a, b) => compareRows(keys, a, b) || a - b);

  let order = Array.from({ length: count }, (_, row) => row);
  if (replacesRows(definition)) {
    const keys = varying(primaryKey(definition));
    order = winners(sorted(order, keys), keys, byId.get(definition.sequenceColumn ?? -1));
  }
  if (!replacesRows(definition) || definition.uniqueKey) sorted(order, varying(orderKeys(definition)));

  const [partitionKeys, cluster, chunksets] = [
    varying(definition.partitionKeys),
    valuesOf(clusterKeys(definition)),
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
    const rows = order.slice(start, end);
    const partition = valuesOf(definition.partitionKeys).map((key) =>
      key[first] === null ? null : fromBytes(key[first] as Scalar),
    );
    chunksets.push({ partition, start, rows: rows.length, keys: cluster.map((key) => rangeOf(key, rows)) });
    start = end;
  }
  return { order, bounds: [...byId.values()].map((column) => rangeOf(column, order)), chunksets };
}
