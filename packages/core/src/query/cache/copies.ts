// Two kinds of scan cost several times what their rows should: one that leaves out dead rows, and one of a part of a
// file, whose neighbours in the row group are decoded with it. Rows that are scanned that way again and again get a
// local copy, once the scans have cost about as much as making it does.

import { statSync } from 'node:fs';
import { LRUCache } from 'lru-cache';
import { limits } from '../../common/limits.ts';
import type { RowRange } from '../../common/ranges.ts';
import { writeScratch } from '../../duckdb/sql-text.ts';
import type { Column } from '../../schema/definition.ts';
import type { Operation } from '../../storage/operation.ts';
import { type Scan, scannedRows } from '../../table/files/scan.ts';
import type { Tables } from '../../table/tables.ts';

const SCANS_PER_COPY = 3;

/** Small groups let a filter pass over most of a partition, but each adds to the footer that every query parses. */
const groupRows = (rows: number): number => Math.min(limits.rowGroupRows, Math.max(8192, Math.ceil(rows / 64)));

/** How some rows of one file have been read. */
interface Usage {
  /** Since the last copy was made. */
  scans: number;
  readonly wanted: Map<number, Column>;
  copied: readonly Column[];
}

const rangesId = (ranges: readonly RowRange[] = []): string => ranges.map(({ start, end }) => `${start}-${end}`).join();

const copyKey = (id: string, columns: readonly Column[]): string => `copy ${id} ${columns.map((column) => column.id)}`;

/** Counts slow scans, and makes their copies. */
export class LocalCopies {
  private readonly usage = new LRUCache<string, Usage>({ max: 8192 });

  constructor(private readonly tables: Tables) {}

  /** The scan itself, or one that gives the same rows from a copy. Positions in a copy are not the file's. */
  async prefer(op: Operation, scan: Scan, columns: readonly Column[]): Promise<Scan> {
    const { file, ranges, dead } = scan;
    const rows = scannedRows(scan);
    const isSlow = dead || rows <= file.rows / 2;
    if (!isSlow || file.rows < limits.copiedFileRows) return scan;
    const id = `${file.id} ${dead?.id} ${rangesId(ranges)}`;
    const usage: Usage = this.usage.get(id) ?? { scans: 0, wanted: new Map(), copied: [] };
    this.usage.set(id, usage);
    const covered = columns.every((column) => usage.copied.some((copied) => copied.id === column.id));
    if (!covered || !this.tables.cache.has(copyKey(id, usage.copied))) {
      for (const column of columns) usage.wanted.set(column.id, column);
      if (++usage.scans < SCANS_PER_COPY) return scan;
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
