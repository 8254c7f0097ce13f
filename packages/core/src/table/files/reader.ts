// Turns scans into SQL over local files, and fetches what that SQL reads.

import type { Column } from '../../schema/definition.ts';
import type { Operation } from '../../storage/operation.ts';
import { Bitmap } from './bitmap.ts';
import type { DeletionVectors } from './deletion-vectors.ts';
import { Excerpts } from './excerpts.ts';
import type { FileFetcher } from './fetcher.ts';
import { neededExtents } from './fetcher.ts';
import type { FetchedScan, Naming, Scan } from './scan.ts';
import { rangesAround, selectSql } from './scan.ts';

export class FileReader {
  private readonly excerpts: Excerpts;

  constructor(
    private readonly fetcher: FileFetcher,
    private readonly vectors: DeletionVectors,
  ) {
    this.excerpts = new Excerpts(fetcher);
  }

  /** Fetches what the scans need, and returns a SELECT of these columns. */
  async scanSql(op: Operation, scans: readonly Scan[], columns: readonly Column[], naming?: Naming): Promise<string> {
    const ids = new Set(columns.map(({ id }) => id));
    return selectSql(await Promise.all(scans.map((scan) => this.fetch(op, scan, ids))), columns, naming);
  }

  private async fetch(op: Operation, scan: Scan, ids: ReadonlySet<number>): Promise<FetchedScan> {
    const { file, positions, dead, localPath } = scan;
    if (positions && file.pages)
      return { file, path: await this.excerpts.write(op, file, ids, positions), isExcerpt: true };
    const ranges = positions ? rangesAround(positions) : scan.ranges;
    const [path, bitmap] = await Promise.all([
      localPath ?? this.fetcher.fetch(op, file, () => neededExtents(file, ids, ranges)),
      positions ? Bitmap.allBut(file.rows, positions) : dead && this.vectors.bitmapOf(op, file, dead),
    ]);
    return { file, ranges, path, bitmap, fixed: scan.fixed };
  }
}
