// Two kinds of scan cost several times what their rows should: one that leaves out dead rows, and one of a part of a
// file, whose neighbours in the row group are decoded with it. Rows that are scanned that way again and again get a
// local copy, once the scans have cost about as much as making it does. The small partitions of one row group first
// share a copy, since decoding the group once for each of them would cost more than their queries do.

import { statSync } from 'node:fs';
import { LRUCache } from 'lru-cache';
import { sum } from '../../common/collections.ts';
import { present } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import type { RowRange } from '../../common/ranges.ts';
import { writeScratch } from '../../duckdb/sql-text.ts';
import type { Column } from '../../schema/definition.ts';
import type { Operation } from '../../storage/operation.ts';
import { type DataFile, partitionsOf } from '../../table/files/data-file.ts';
import { type Scan, scannedRows } from '../../table/files/scan.ts';
import type { Tables } from '../../table/tables.ts';

const SCANS_PER_COPY = 3;
/** While the memtable supersedes rows of a whole file, the next write is likely to supersede more. */
const LIVE_SCANS_PER_COPY = 10;
/** A scan of a shared copy takes only half as long again as one of a partition's own. */
const SHARED_SCANS_PER_COPY = 8;

/** Small groups let a filter pass over most of a partition, but each costs every query as much as this many rows do. */
const GROUP_COST_ROWS = 2048;

const groupRows = (rows: number): number =>
  Math.min(limits.rowGroupRows, Math.max(8192, Math.ceil(Math.sqrt(rows * GROUP_COST_ROWS))));

/** How some rows of one file have been read. */
interface Usage {
  /** Since the last copy was made. */
  scans: number;
  readonly wanted: Map<number, Column>;
  copied: readonly Column[];
}

const rangesId = (ranges: readonly RowRange[] = []): string => ranges.map(({ start, end }) => `${start}-${end}`).join();

const copyKey = (id: string, columns: readonly Column[]): string => `copy ${id} ${columns.map((column) => column.id)}`;

// Keyed by the chunkset list, which a file keeps when its deletion vector changes.
const neighbourhoods = new WeakMap<DataFile['chunksets'], RowRange[]>();

/** For each row group, the rows of the partitions that lie wholly in it. */
function neighbourhoodsOf(file: DataFile): RowRange[] {
  const known = neighbourhoods.get(file.chunksets);
  if (known) return known;
  const found = new Map<number, RowRange>();
  let [group, groupEnd] = [0, 0];
  for (const chunksets of partitionsOf(file).values()) {
    const start = present(chunksets[0]).start;
    const end = start + sum(chunksets, ({ rows }) => rows);
    while (groupEnd <= start) groupEnd += present(file.rowGroups[group++]).rows;
    if (end <= groupEnd) found.set(group, { start: found.get(group)?.start ?? start, end });
  }
  neighbourhoods.set(file.chunksets, [...found.values()]);
  return [...found.values()];
}

/** The rows around a scan's, if those are the smaller part of them. A copy without dead rows would shift positions. */
function sharedRange(scan: Scan): RowRange | undefined {
  const { file, ranges, dead } = scan;
  if (!ranges || dead) return undefined;
  const around = neighbourhoodsOf(file).find(({ start, end }) =>
    ranges.every((range) => range.start >= start && range.end <= end),
  );
  return around && scannedRows(scan) <= (around.end - around.start) / 2 ? around : undefined;
}

/** Counts slow scans, and makes their copies. */
export class LocalCopies {
  private readonly usage = new LRUCache<string, Usage>({ max: 8192 });

  constructor(private readonly tables: Tables) {}

  /** The scan itself, or one that gives the same rows from a copy. Positions in a copy are not the file's. */
  async prefer(op: Operation, scan: Scan, selected: readonly Column[]): Promise<Scan> {
    const { file, ranges, dead, fixed } = scan;
    const rows = scannedRows(scan);
    const isSlow = dead || rows <= file.rows / 2;
    if (!isSlow || file.rows < limits.copiedFileRows) return scan;
    const columns = selected.filter(({ id }) => !fixed?.has(id));
    const [around, due] = [sharedRange(scan), dead?.build && !ranges ? LIVE_SCANS_PER_COPY : SCANS_PER_COPY];
    const own = await this.copyOf(op, scan, columns, around ? SHARED_SCANS_PER_COPY : due);
    if (own) return { ...own, fixed };
    if (!around) return scan;
    const shared = await this.copyOf(op, { file, ranges: [around] }, columns, SCANS_PER_COPY);
    const shifted = ranges?.map(({ start, end }) => ({ start: start - around.start, end: end - around.start }));
    return shared ? { ...shared, ranges: shifted, fixed } : scan;
  }

  /** A scan of the copy of these rows, in their order. It is made when they are asked for the `due`th time. */
  private async copyOf(op: Operation, scan: Scan, columns: readonly Column[], due: number): Promise<Scan | undefined> {
    const { file, ranges, dead } = scan;
    const rows = scannedRows(scan);
    const id = `${file.id} ${dead?.id} ${rangesId(ranges)}`;
    const usage: Usage = this.usage.get(id) ?? { scans: 0, wanted: new Map(), copied: [] };
    this.usage.set(id, usage);
    const covered = columns.every((column) => usage.copied.some((copied) => copied.id === column.id));
    if (!covered || !this.tables.cache.has(copyKey(id, usage.copied))) {
      for (const column of columns) usage.wanted.set(column.id, column);
      if (++usage.scans < due) return undefined;
      [usage.copied, usage.scans] = [[...usage.wanted.values()], 0];
    }
    const { copied } = usage;
    const { path } = await this.tables.cache.use(op, copyKey(id, copied), async (target) => {
      await this.tables.duckdb.rows(
        writeScratch(await this.tables.reader.scanSql(op, [scan], copied), target, `ROW_GROUP_SIZE ${groupRows(rows)}`),
      );
      return { value: undefined, bytes: statSync(target).size };
    });
    return { file: { ...file, rows, columns: copied.map((column) => column.id) }, localPath: path };
  }
}
