// The partial aggregates of single files, in the disk cache. A file that has lost a few rows keeps them: the dead rows are
// read, and subtracted.

import { statSync } from 'node:fs';
import { LRUCache } from 'lru-cache';
import { digestOf } from '../../common/digest.ts';
import { limits } from '../../common/limits.ts';
import { readParquet, writeScratch } from '../../duckdb/sql-text.ts';
import type { Column } from '../../schema/definition.ts';
import type { Operation } from '../../storage/operation.ts';
import type { Scan } from '../../table/files/scan.ts';
import { AS_NAMED, inScan } from '../../table/files/scan.ts';
import type { Tables } from '../../table/tables.ts';
import type { PartialQuery } from './partial.ts';
import { partialSql } from './partial.ts';
import { canSubtract, subtractSql } from './subtract.ts';

/** How a file's rows are reduced. */
export interface Reduction {
  /** Equal ids give equal results. */
  readonly id: string;
  readonly query: PartialQuery;
  /** Those of the table that it reads. */
  readonly columns: readonly Column[];
  run(sql: string): Promise<{ rowsChanged: number }>;
}

/** A file's partial aggregates from when other rows were dead. */
export interface Earlier {
  readonly deadId: string | undefined;
  sql(): Promise<string>;
}

export async function reducedSql(
  tables: Tables,
  op: Operation,
  { query, columns }: Pick<Reduction, 'query' | 'columns'>,
  scans: readonly Scan[],
): Promise<string> {
  return partialSql(query, `(${await tables.reader.scanSql(op, scans, columns, AS_NAMED)})`);
}

async function subtractedSql(
  tables: Tables,
  op: Operation,
  reduction: Omit<Reduction, 'id'>,
  scan: Scan,
  earlier: Earlier,
) {
  const [{ file, dead }, { query, columns }, { vectors }] = [scan, reduction, tables];
  const before = earlier.deadId === undefined ? undefined : await vectors.recall(op, file, earlier.deadId);
  if (!dead || (earlier.deadId !== undefined && !before)) return undefined;
  const died = (await vectors.bitmapOf(op, file, dead)).addedSince(before, file.rows / limits.rowsPerSubtracted);
  const positions = died && inScan(scan, Int32Array.from(died));
  if (positions?.length === 0) return earlier.sql();
  if (!positions || !canSubtract(query)) return undefined;
  return subtractSql(
    query,
    columns,
    await earlier.sql(),
    await reducedSql(tables, op, reduction, [{ file, positions }]),
  );
}

/** Writes a scan's partial aggregates to a local file, and returns how many rows they are. */
export async function writePartials(
  tables: Tables,
  op: Operation,
  reduction: Omit<Reduction, 'id'>,
  scan: Scan,
  earlier: Earlier | undefined,
  path: string,
): Promise<number> {
  const write = async (sql: string): Promise<number> => (await reduction.run(writeScratch(sql, path))).rowsChanged;
  const subtracted = earlier && (await subtractedSql(tables, op, reduction, scan, earlier));
  const rows = subtracted === undefined ? undefined : await write(subtracted).catch(() => op.signal?.throwIfAborted());
  return rows ?? write(await reducedSql(tables, op, reduction, [scan]));
}

export class FilePartials {
  /** For each reduction and file, the dead rows of its last result. */
  private readonly lastDead = new LRUCache<string, { id: string | undefined }>({ max: 8192 });

  constructor(private readonly tables: Tables) {}

  /** A local file with the scan's partial aggregates. It `isReused` if the cache had them, or an earlier state of them. */
  async of(
    op: Operation,
    reduction: Reduction,
    scan: Scan,
    stored?: Earlier,
  ): Promise<{ path: string; rows: number; isReused: boolean }> {
    const { tables } = this;
    const id = digestOf([reduction.id, scan.file.id, JSON.stringify(scan.ranges ?? [])]);
    const last = this.lastDead.get(id);
    const kept = last && (await tables.cache.useIfThere(op, `partial ${id} ${last.id}`));
    const earlier = kept ? { deadId: last.id, sql: async () => `FROM ${readParquet([kept.path])}` } : stored;
    const { path, value: rows } = await tables.cache.use(op, `partial ${id} ${scan.dead?.id}`, async (target) => ({
      value: await writePartials(tables, op, reduction, scan, earlier, target),
      bytes: statSync(target).size,
    }));
    this.lastDead.set(id, { id: scan.dead?.id });
    return { path, rows, isReused: Boolean(kept) };
  }
}
