// Pure: decides from the partition index alone which chunksets may hold a matching row.

import { clusterKeys, type Definition, type Key, keyType } from '../../schema/definition.ts';
import { comparator, type Range } from '../../schema/scalar.ts';
import { meetsRange } from '../../schema/value-set.ts';
import { type Chunkset, columnBounds, type DataFile } from '../../table/files/data-file.ts';
import type { Atom, Predicate } from '../plan.ts';
import { keyImage } from './key-image.ts';

/** What pruning may look at; each includes those before it. */
export const EVIDENCE = ['partition key', 'key range', 'column bounds'] as const;

export type Evidence = (typeof EVIDENCE)[number];

export type MayMatch = (file: DataFile, chunkset: Chunkset) => boolean;

function keyTests(
  definition: Definition,
  atom: Atom,
  keys: readonly Key[],
  rangeOf: (chunkset: Chunkset, index: number) => Range,
): MayMatch[] {
  return keys.flatMap((key, index): MayMatch[] => {
    if (key.fn === 'string' || key.column !== atom.column.id || (atom.of && atom.of !== key.fn)) return [];
    const compare = comparator(keyType(definition, key));
    const image = atom.of ? atom.values : keyImage(key, atom.column.type, compare, atom.values);
    return [(_, chunkset) => meetsRange(compare, image, rangeOf(chunkset, index))];
  });
}

function boundsTest({ column, values }: Atom): MayMatch {
  const compare = comparator(column.type);
  let last: { file: DataFile; answer: boolean } | undefined;
  return (file) => {
    // A file from before the column was added holds only NULLs for it.
    if (last?.file !== file)
      last = { file, answer: meetsRange(compare, values, columnBounds(file, column.id) ?? [null, null, true]) };
    return last.answer;
  };
}

function partitionRange({ partition }: Chunkset, index: number): Range {
  const value = partition[index] ?? null;
  return [value, value, value === null];
}

export function mayMatch(definition: Definition, predicate: Predicate, evidence: Evidence): MayMatch {
  const tests =
    predicate.kind === 'atom'
      ? [
          ...(evidence === 'column bounds' && !predicate.of ? [boundsTest(predicate)] : []),
          ...keyTests(definition, predicate, definition.partitionKeys, partitionRange),
          ...(evidence === 'partition key'
            ? []
            : keyTests(definition, predicate, clusterKeys(definition), ({ keys }, index) => keys[index] as Range)),
        ]
      : predicate.parts.map((part) => mayMatch(definition, part, evidence));
  if (tests.length === 1) return tests[0] as MayMatch;
  if (predicate.kind === 'or') return (file, chunkset) => tests.some((test) => test(file, chunkset));
  return (file, chunkset) => tests.every((test) => test(file, chunkset));
}

export function mayMatchNulls(predicate: Predicate): boolean {
  if (predicate.kind === 'atom') return predicate.values.nulls;
  return predicate.kind === 'and' ? predicate.parts.every(mayMatchNulls) : predicate.parts.some(mayMatchNulls);
}
