// Counts the partitions and chunksets that a query reads, for its statistics and for EXPLAIN.
import { sum } from '../../common/collections.ts';
import { type DataFile, partitionId, partitionsOf } from '../../table/files/data-file.ts';
import type { DefinedState } from '../../table/log/dataset-log.ts';
import type { Contents } from '../../table/log/dataset-state.ts';
import { matchesAll, type Predicate, type PrunedRelation } from '../plan.ts';
import type { Evidence } from './may-match.ts';
import { matching } from './partition-search.ts';

export interface ScanCount {
  readonly partitions: number;
  readonly chunksets: number;
}

/** A set of partitions that shares most of its members with one file. */
interface Partitions {
  readonly shared: ReadonlyMap<string, unknown>;
  readonly others: ReadonlySet<string>;
}

function idsOutside({ shared, others }: Partitions, files: readonly DataFile[]): Set<string> {
  const ids = new Set<string>();
  for (const file of files)
    for (const id of partitionsOf(file).keys()) if (!shared.has(id) && !others.has(id)) ids.add(id);
  return ids;
}

// A write keeps the list of files, so the next query counts only the memtable's partitions again.
const flushed = new WeakMap<readonly DataFile[], Partitions>();
const totals = new WeakMap<Contents, ScanCount>();

function flushedPartitions(files: readonly DataFile[]): Partitions {
  const [largest, ...rest] = files.toSorted((a, b) => b.chunksets.length - a.chunksets.length);
  const shared = largest ? partitionsOf(largest) : new Map();
  return { shared, others: idsOutside({ shared, others: new Set() }, rest) };
}

export function countAll(contents: Contents): ScanCount {
  const known = totals.get(contents);
  if (known) return known;
  const { files, memtable } = contents;
  const base = flushed.get(files) ?? flushedPartitions(files);
  const total = {
    partitions: base.shared.size + base.others.size + idsOutside(base, memtable).size,
    chunksets: sum([...files, ...memtable], (file) => file.chunksets.length),
  };
  flushed.set(files, base);
  totals.set(contents, total);
  return total;
}

export function countMatching(state: DefinedState, predicate: Predicate, evidence?: Evidence): ScanCount {
  if (matchesAll(predicate)) return countAll(state);
  const chunksets = [...state.files, ...state.memtable].flatMap(matching(state.definition, predicate, evidence));
  const all = countAll(state);
  return chunksets.length === all.chunksets
    ? all
    : { partitions: new Set(chunksets.map(partitionId)).size, chunksets: chunksets.length };
}

type ScanStatistics = { readonly total: ScanCount; readonly read: ScanCount };

const ofRelations = new WeakMap<PrunedRelation, ScanStatistics>();

export function scanStatistics(relation: PrunedRelation): ScanStatistics {
  const { state } = relation.snapshot;
  const found = ofRelations.get(relation) ?? { total: countAll(state), read: countMatching(state, relation.predicate) };
  ofRelations.set(relation, found);
  return found;
}
