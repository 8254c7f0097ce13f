// Pure: chooses the files to merge.

import { addTo, sum } from '../common/collections.ts';
import { type Definition, storedColumns } from '../schema/definition.ts';
import { type DataFile, liveRows } from '../table/files/data-file.ts';
import type { FileSizes } from '../table/files/sort.ts';
import { indexOf, lacksIndex } from '../table/key-index/rules.ts';

const FILES_PER_TIER = 4;
/** Files below this many rows share the lowest tier: merging them costs next to nothing. */
const LOWEST_TIER_ROWS = 4096;
/** A file is rewritten once this fraction of its rows is dead, so a dead row pays for four live ones at most. */
const DEAD_FRACTION = 0.2;
/** One merge holds at most this many full files, which bounds its time and its disk. */
const MERGE_FILES = 16;

const fullness = (file: DataFile, sizes: FileSizes): number =>
  (Math.max(file.rows / sizes.fileRows, file.bytes / sizes.fileBytes) * liveRows(file)) / file.rows;

const tierOf = (file: DataFile): number =>
  Math.max(0, Math.floor(Math.log(liveRows(file) / LOWEST_TIER_ROWS) / Math.log(FILES_PER_TIER)) + 1);

function bounded(files: readonly DataFile[], sizes: FileSizes): DataFile[][] {
  const groups: DataFile[][] = [];
  for (const file of files) {
    const last = groups.at(-1);
    // A run stays together, so that planning again finds it whole and leaves it alone.
    if (last && (last.at(-1)?.run === file.run || sum(last, (each) => fullness(each, sizes)) < MERGE_FILES))
      last.push(file);
    else groups.push([file]);
  }
  return groups;
}

/** The next files worth merging. A row climbs a tier with each merge, so it is rewritten O(log n) times. */
export function planTieredMerge(files: readonly DataFile[], sizes: FileSizes): DataFile[] | undefined {
  const tiers = new Map<number, DataFile[]>();
  for (const file of files) {
    if (fullness(file, sizes) < 0.5) addTo(tiers, tierOf(file), file);
  }
  // Files of one run were cut apart on purpose, and would only be cut the same way again.
  const crowded = [...tiers]
    .sort(([a], [b]) => a - b)
    .find(([, tier]) => new Set(tier.map(({ run }) => run)).size >= FILES_PER_TIER);
  if (crowded) return bounded(crowded[1], sizes)[0];
  const wasteful = files.find((file) => liveRows(file) <= file.rows * (1 - DEAD_FRACTION));
  return wasteful && [wasteful];
}

/** The merges that leave no dead rows, no dropped columns, and each partition in as few chunksets as can be. */
export function planFullMerges(files: readonly DataFile[], definition: Definition, sizes: FileSizes): DataFile[][] {
  const columns = new Set(storedColumns(definition).map(({ id }) => id));
  const isCompact = (group: readonly DataFile[]): boolean =>
    group.every(
      (file) =>
        file.run === group[0]?.run &&
        !file.skip &&
        file.columns.every((id) => columns.has(id)) &&
        (file.keyIndex ? indexOf(file) : !lacksIndex(definition, file)),
    );
  return bounded(files, sizes).filter((group) => !isCompact(group));
}
