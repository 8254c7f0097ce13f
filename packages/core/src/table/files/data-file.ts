// A data file's entry in the partition index. All of it is stored in the log, so no field may be renamed.

import { addTo } from '../../common/collections.ts';
import { cover, type RowRange } from '../../common/ranges.ts';
import type { Range, Scalar } from '../../schema/scalar.ts';
import type { Blob, Extent } from '../../storage/objects.ts';

/** One partition's run of rows in a file. */
export interface Chunkset {
  readonly partition: readonly (Scalar | null)[];
  readonly start: number;
  readonly rows: number;
  /** The range of each cluster key. */
  readonly keys: readonly Range[];
}

/** A bitmap of a file's dead positions. */
export interface DeletionVector {
  readonly id: string;
  readonly rows: number;
  readonly blob: Blob;
}

export interface FileLayout {
  readonly bytes: number;
  /** Each row group's extents follow the order of the file's columns. */
  readonly rowGroups: readonly { readonly rows: number; readonly extents: readonly Extent[] }[];
  readonly footer: Extent;
}

/** How one column of a file is cut into pages, each of which can be read alone. */
export interface ColumnPages {
  /** In each page but the last of a row group. */
  readonly rows: number;
  readonly directory: Extent;
}

/** A hash table from keys to positions, inside its file. */
export interface StoredHashTable {
  readonly hashBits: number;
  /** Keys belong in this many first pages, and may spill over into more. */
  readonly buckets: number;
  /** Its bytes, in pieces that are fetched and cached whole. */
  readonly segments: readonly Extent[];
}

/** What a Parquet file holds, sorted by its `orderKeys`. */
export interface FileContent extends FileLayout {
  readonly rows: number;
  readonly columns: readonly number[];
  /** The range of each of `columns`. */
  readonly bounds: readonly Range[];
  readonly chunksets: readonly Chunkset[];
  /** For each of `columns`, if the file has a key index. */
  readonly pages?: readonly ColumnPages[];
  /** `hash` says which function it was made with. It has no `table` if the file could not be cut into pages. */
  readonly keyIndex?: { readonly hash: number; readonly table?: StoredHashTable };
}

/** An immutable file as the partition index describes it: a batch in the memtable, or flushed. */
export interface DataFile extends FileContent {
  readonly id: string;
  /** Files of one run were sorted together, so no key is in two of them. */
  readonly run: string;
  readonly blob: Blob;
  /** Where the file holds no row ids, a row's id is this plus its position. */
  readonly firstRowId?: number;
  /** Its deletion vector. */
  readonly skip?: DeletionVector;
  /** Its sidecar files, by the id of a projection or sample. */
  readonly derived?: Readonly<Record<string, Sidecar>>;
}

/** The part of a projection or sample that comes from one file. */
export interface Sidecar {
  /** The id of the deletion vector that the file had. */
  readonly skip?: string;
  /** The version of DuckDB, where the content rests on its hash function. */
  readonly engine?: string;
  /** Missing if a row made an expression fail. */
  readonly file?: DataFile;
}

export const startsIn = ({ start }: Chunkset, range: RowRange): boolean => start >= range.start && start < range.end;

export const liveRows = (file: DataFile): number => file.rows - (file.skip?.rows ?? 0);

export const columnBounds = (file: FileContent, columnId: number): Range | undefined =>
  file.bounds[file.columns.indexOf(columnId)];

export function rowGroupRanges({ rowGroups }: FileLayout): RowRange[] {
  let end = 0;
  return rowGroups.map(({ rows }) => {
    end += rows;
    return { start: end - rows, end };
  });
}

export const partitionId = (chunkset: Chunkset): string => JSON.stringify(chunkset.partition);

// Keyed by the chunkset list, which a file keeps when its deletion vector changes.
const byPartition = new WeakMap<readonly Chunkset[], Map<string, Chunkset[]>>();

export function partitionsOf({ chunksets }: FileContent): ReadonlyMap<string, readonly Chunkset[]> {
  let partitions = byPartition.get(chunksets);
  if (!partitions) {
    partitions = new Map();
    for (const chunkset of chunksets) addTo(partitions, partitionId(chunkset), chunkset);
    byPartition.set(chunksets, partitions);
  }
  return partitions;
}

/** Reading through a gap this small costs less than starting another scan. */
const SMALL_GAP_ROWS = 16_384;

/** Covers the chunksets with at most `most` ranges. */
export function coveringRanges(chunksets: readonly Pick<Chunkset, 'start' | 'rows'>[], most: number): RowRange[] {
  const ranges = chunksets.map(({ start, rows }) => ({ start, end: start + rows }));
  ranges.sort((a, b) => a.start - b.start);
  return cover(ranges, most, SMALL_GAP_ROWS);
}
