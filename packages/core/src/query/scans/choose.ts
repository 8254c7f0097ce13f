// Chooses the files, and the ranges in them, that a relation reads.

import { replacesRows } from '../../schema/definition.ts';
import type { Operation } from '../../storage/operation.ts';
import { type Chunkset, coveringRanges, type DataFile, startsIn } from '../../table/files/data-file.ts';
import { RANGES_PER_FILE, type Scan, scannedRows } from '../../table/files/scan.ts';
import type { DefinedState } from '../../table/log/dataset-log.ts';
import type { Batch } from '../../table/log/dataset-state.ts';
import { groupBatches } from '../../table/memtable/runs.ts';
import type { Tables } from '../../table/tables.ts';
import { MATCH_ALL, type Predicate, type SplitRanges } from '../plan.ts';
import { type Matching, matching } from '../prune/partition-search.ts';

function scanOf(file: DataFile, chunksets: readonly Chunkset[]): Scan {
  if (chunksets.length === file.chunksets.length) return { file };
  const scan = { file, ranges: coveringRanges(chunksets, RANGES_PER_FILE) };
  return scannedRows(scan) === file.rows ? { file } : scan;
}

/** Pure: the groups of unflushed batches that may hold a matching row, or may supersede one. */
export function chooseBatches(state: DefinedState, predicate: Predicate): Batch[][] {
  const { definition } = state;
  if (state.memtable.length === 0) return [];
  // A batch shares its keys, but not its other values, with the rows it replaces. So only keys may rule it out here.
  const byKeys = matching(definition, predicate, replacesRows(definition) ? 'key range' : undefined);
  return groupBatches(state).filter((group) => group.some((batch) => byKeys(batch).length > 0));
}

/** Pure: a file's rows that may match and start in these ranges. Undefined if it has none. */
export function chooseRows(file: DataFile, matches: Matching, ranges: SplitRanges[string] = 'all'): Scan | undefined {
  const chunksets =
    ranges === 'all' ? matches(file) : matches(file).filter((each) => ranges.some((range) => startsIn(each, range)));
  return chunksets.length > 0 ? scanOf(file, chunksets) : undefined;
}

/**
 * The scans that give every live row that may match, or every one in a split, each with its dead rows. Rows that cannot
 * match may come too, and unless `exact`, so may superseded ones that cannot.
 */
export async function planScans(
  { memtable, keys }: Tables,
  op: Operation,
  state: DefinedState,
  predicate: Predicate,
  exact: boolean,
  split?: SplitRanges,
): Promise<Scan[]> {
  const { definition, files } = state;
  const groups = chooseBatches(state, exact ? MATCH_ALL : predicate);
  const runs = await Promise.all(groups.map((group) => memtable.localRun(op, definition, group)));
  const matches = matching(definition, predicate);
  const ids = [...files, ...groups.map(([first]) => first)].map((file) => file?.id ?? '');
  const scans = [...files, ...runs].flatMap((file, index) => {
    const ranges = split ? (split[ids[index] as string] ?? []) : 'all';
    const scan = chooseRows(file, matches, ranges);
    const within = ranges === 'all' ? undefined : { start: ranges[0]?.start ?? 0, end: ranges.at(-1)?.end ?? 0 };
    return scan ? [keys.deadRows(op, definition, file, files, runs, within).then((dead) => ({ ...scan, dead }))] : [];
  });
  return Promise.all(scans);
}
