// A file's chunksets are in order of partition, so a test of the first partition key needs only a binary search.

import { type Definition, keyType } from '../../schema/definition.ts';
import { type Compare, comparator, type Scalar } from '../../schema/scalar.ts';
import { intersect, type ValueSet, valueSet } from '../../schema/value-set.ts';
import type { Chunkset, DataFile } from '../../table/files/data-file.ts';
import { matchesAll, type Predicate } from '../plan.ts';
import { keyImage } from './key-image.ts';
import { type Evidence, mayMatch } from './may-match.ts';

/** The chunksets of a file that may hold a matching row. */
export type Matching = (file: DataFile) => readonly Chunkset[];

const ANY: ValueSet = { nulls: true, intervals: [{}] };

function keyValues(definition: Definition, index: number, compare: Compare, predicate: Predicate): ValueSet {
  const key = definition.partitionKeys[index];
  if (predicate.kind === 'atom') {
    const tests = key && key.fn !== 'string' && key.column === predicate.column.id && !predicate.of;
    return tests ? keyImage(key, predicate.column.type, compare, predicate.values) : ANY;
  }
  const sets = predicate.parts.map((part) => keyValues(definition, index, compare, part));
  if (predicate.kind === 'and') return sets.reduce((a, b) => intersect(compare, a, b), ANY);
  const intervals = sets.flatMap((set) => set.intervals);
  const nulls = sets.some((set) => set.nulls);
  return valueSet(compare, intervals, nulls);
}

/** The first chunkset whose value is NULL, which sorts last, or is `past`. */
function search(chunksets: readonly Chunkset[], index: number, past: (value: Scalar) => boolean): number {
  let [first, last] = [0, chunksets.length];
  while (first < last) {
    const middle = (first + last) >> 1;
    const value = chunksets[middle]?.partition[index] ?? null;
    if (value === null || past(value)) last = middle;
    else first = middle + 1;
  }
  return first;
}

// A query asks twice: for its statistics, and for its scans.
const latest = new WeakMap<Predicate, { definition: Definition; evidence: Evidence; matches: Matching }>();

export function matching(definition: Definition, predicate: Predicate, evidence: Evidence = 'column bounds'): Matching {
  if (matchesAll(predicate)) return (file) => file.chunksets;
  const known = latest.get(predicate);
  if (known?.definition === definition && known.evidence === evidence) return known.matches;
  const matches = searching(definition, predicate, evidence);
  latest.set(predicate, { definition, evidence, matches });
  return matches;
}

function searching(definition: Definition, predicate: Predicate, evidence: Evidence): Matching {
  const keeps = mayMatch(definition, predicate, evidence);
  const index = definition.partitionKeys.findIndex(({ fn }) => fn !== 'string');
  const key = definition.partitionKeys[index];
  if (!key) return (file) => file.chunksets.filter((chunkset) => keeps(file, chunkset));
  const compare = comparator(keyType(definition, key));
  const { intervals, nulls } = keyValues(definition, index, compare, predicate);
  return (file) => {
    const { chunksets } = file;
    const found: Chunkset[] = [];
    let done = 0;
    const take = (start: number, end: number): void => {
      for (done = Math.max(done, start); done < end; done++)
        if (keeps(file, chunksets[done] as Chunkset)) found.push(chunksets[done] as Chunkset);
    };
    const firstPast = (past: (value: Scalar) => boolean): number => search(chunksets, index, past);
    for (const { low, high } of intervals) {
      const start = low === undefined ? 0 : firstPast((value) => compare(value, low) >= 0);
      const end = firstPast((value) => high !== undefined && compare(value, high) > 0);
      take(start, end);
    }
    const firstNull = nulls ? firstPast(() => false) : chunksets.length;
    take(firstNull, chunksets.length);
    return found;
  };
}
