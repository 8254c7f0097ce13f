// Pure: tells from the partition index which files and chunksets may hold the same key, so that the rest need no key match.

import type { Key } from '../../schema/definition.ts';
import { clusterKeys, type Definition, keyType, primaryKey } from '../../schema/definition.ts';
import { comparator, type Range, rangesOverlap, type Scalar } from '../../schema/scalar.ts';
import { type Chunkset, columnBounds, type FileContent, partitionsOf } from '../files/data-file.ts';

/** Whether two files may share a key, by their columns' bounds alone. */
export function boundsMeet(definition: Definition, a: FileContent, b: FileContent): boolean {
  return primaryKey(definition).every((key) => {
    if (key.fn !== 'column') return true;
    const [ours, theirs] = [columnBounds(a, key.column), columnBounds(b, key.column)];
    return !ours || !theirs || rangesOverlap(comparator(keyType(definition, key)), ours, theirs);
  });
}

/** Whether a key column rises from each file to the next, as a time or a counter does. Then no two share a key. */
export function keysAscend(definition: Definition, files: readonly FileContent[]): boolean {
  return primaryKey(definition).some((key) => {
    if (key.fn !== 'column') return false;
    const compare = comparator(keyType(definition, key));
    let last: Scalar | undefined;
    return files.every((file) => {
      const [min = null, max = null, hasNull] = columnBounds(file, key.column) ?? [];
      if (min === null || max === null || hasNull || (last !== undefined && compare(min, last) <= 0)) return false;
      last = max;
      return true;
    });
  });
}

/** Under a unique key, a file's chunksets that reach into the other's bounds, in whatever partition. */
function reaching(definition: Definition, unique: readonly Key[], file: FileContent, other: FileContent): Chunkset[] {
  const first = clusterKeys(definition).length - unique.length;
  const tests = unique.map((key, index) => {
    const [compare, bounds] = [
      comparator(keyType(definition, key)),
      key.fn === 'column' && columnBounds(other, key.column),
    ];
    return ({ keys }: Chunkset): boolean => !bounds || rangesOverlap(compare, keys[first + index] as Range, bounds);
  });
  return file.chunksets.filter((chunkset) => tests.every((test) => test(chunkset)));
}

/** The chunksets of each file that may share a key with the other. */
export function overlapping(
  definition: Definition,
  older: FileContent,
  newer: FileContent,
): { older: Chunkset[]; newer: Chunkset[] } {
  const { uniqueKey } = definition;
  if (uniqueKey) {
    const found = {
      older: reaching(definition, uniqueKey, older, newer),
      newer: reaching(definition, uniqueKey, newer, older),
    };
    return found.older.length > 0 && found.newer.length > 0 ? found : { older: [], newer: [] };
  }
  const compares = clusterKeys(definition).map((key) => comparator(keyType(definition, key)));
  const meet = (a: Chunkset, b: Chunkset): boolean =>
    compares.every((compare, index) => rangesOverlap(compare, a.keys[index] as Range, b.keys[index] as Range));
  const found = { older: [] as Chunkset[], newer: [] as Chunkset[] };
  const olderPartitions = partitionsOf(older);
  for (const [partition, theirs] of partitionsOf(newer)) {
    const ours = olderPartitions.get(partition) ?? [];
    for (const a of ours) if (theirs.some((b) => meet(a, b))) found.older.push(a);
    for (const b of theirs) if (ours.some((a) => meet(a, b))) found.newer.push(b);
  }
  return found;
}
