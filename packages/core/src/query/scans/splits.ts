// Pure: splits the rows that a query must read among workers, or among clients that read in parallel.

import { addTo, sum } from '../../common/collections.ts';
import type { Settings } from '../../common/settings.ts';
import type { Column, Definition } from '../../schema/definition.ts';
import type { Extent } from '../../storage/objects.ts';
import { type Chunkset, coveringRanges, type DataFile } from '../../table/files/data-file.ts';
import { RANGES_PER_FILE } from '../../table/files/scan.ts';
import type { Contents } from '../../table/log/dataset-state.ts';
import { groupBatches } from '../../table/memtable/runs.ts';
import type { Predicate, PrunedRelation, Split, SplitRanges } from '../plan.ts';
import { type Matching, matching } from '../prune/partition-search.ts';

/** Rows that stay together. Without chunksets, it is a whole group of small batches. */
interface Piece {
  readonly id: string;
  readonly chunksets?: Chunkset[];
  readonly bytes: number;
}

/** A file's matching chunksets by the row group that they start in, which is what a worker has to fetch. */
function piecesOfFile(file: DataFile, keeps: Matching, columns: ReadonlySet<number>): Piece[] {
  const kept = keeps(file);
  if (kept.length === 0) return [];
  const pieces: Piece[] = [];
  let [next, end] = [0, 0];
  const isRead = (_: Extent, at: number): boolean => columns.has(file.columns[at] as number);
  const read = file.rowGroups.flatMap(({ extents }) => extents.filter(isRead));
  const bytesPerRow = sum(read, ([, length]) => length) / file.rows;
  for (const { rows } of file.rowGroups) {
    end += rows;
    const chunksets: Chunkset[] = [];
    for (let chunkset = kept[next]; chunkset && chunkset.start < end; chunkset = kept[++next]) chunksets.push(chunkset);
    // A column that compresses to nothing still takes time to scan.
    const bytes = sum(chunksets, (chunkset) => chunkset.rows) * (bytesPerRow + 1 / 8);
    if (chunksets.length > 0) pieces.push({ id: file.id, chunksets, bytes });
  }
  return pieces;
}

function piecesOf(contents: Contents, keeps: Matching, columns: ReadonlySet<number>): Piece[] {
  return [...contents.files.map((file) => [file]), ...groupBatches(contents)].flatMap((group) => {
    const pieces = group.flatMap((file) => piecesOfFile(file, keeps, columns));
    const whole = { id: group[0]?.id ?? '', bytes: sum(pieces, ({ bytes }) => bytes) };
    return group.length > 1 && pieces.length > 0 ? [whole] : pieces;
  });
}

function byChunkset(piece: Piece): Piece[] {
  const { id, chunksets, bytes } = piece;
  if (!chunksets) return [piece];
  const rows = sum(chunksets, (chunkset) => chunkset.rows);
  return chunksets.map((chunkset) => ({ id, chunksets: [chunkset], bytes: (bytes * chunkset.rows) / rows }));
}

function rangesOf(pieces: readonly Piece[]): SplitRanges {
  const byFile = new Map<string, Piece[]>();
  for (const piece of pieces) addTo(byFile, piece.id, piece);
  return Object.fromEntries(
    [...byFile].map(([id, own]) => {
      const chunksets = own.flatMap((piece) => piece.chunksets ?? []);
      return [id, chunksets.length > 0 ? coveringRanges(chunksets, RANGES_PER_FILE) : 'all'];
    }),
  );
}

/** Runs of neighbouring partitions, of about equal bytes. None if the work is too small to send away. */
export function planSplits(
  contents: Contents & { readonly definition: Definition },
  predicate: Predicate,
  columns: readonly Column[],
  { workers, workerBytes, workerMaxBytes }: Pick<Settings, 'workers' | 'workerBytes' | 'workerMaxBytes'>,
): SplitRanges[] {
  let pieces = piecesOf(contents, matching(contents.definition, predicate), new Set(columns.map(({ id }) => id)));
  const total = sum(pieces, ({ bytes }) => bytes);
  if (total <= workerBytes) return [];
  const count = Math.max(Math.min(workers, Math.ceil(total / workerBytes)), Math.ceil(total / workerMaxBytes));
  if (pieces.length < count) pieces = pieces.flatMap(byChunkset);
  const splits = new Map<number, Piece[]>();
  let before = 0;
  for (const piece of pieces) {
    const index = Math.floor(((before + piece.bytes / 2) / total) * count);
    addTo(splits, index, piece);
    before += piece.bytes;
  }
  return [...splits.values()].map(rangesOf);
}

/** The relation, narrowed to the split that a client asked for. */
export function withSplit(relation: PrunedRelation, { index, count }: Split): PrunedRelation {
  const sizes = { workers: count, workerBytes: 1, workerMaxBytes: Infinity };
  const splits = planSplits(relation.snapshot.state, relation.predicate, relation.columns, sizes);
  // What is too small to cut is all in the first.
  return { ...relation, split: splits.length === 0 && index === 0 ? undefined : (splits[index] ?? {}) };
}
