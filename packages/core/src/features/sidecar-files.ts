// A projection or sample is kept as one small Parquet file, a sidecar, beside each flushed file. Files never change, so
// a sidecar goes stale only when rows of its file die.

import { version } from '@duckdb/node-api';
import { sum } from '../common/collections.ts';
import { counted } from '../common/errors.ts';
import { writeScratch } from '../duckdb/sql-text.ts';
import type { Workspace } from '../duckdb/workspace.ts';
import { KIND_NAMES, type Projection, type Sample } from '../schema/attachment.ts';
import type { Column } from '../schema/definition.ts';
import type { DataFile, Sidecar } from '../table/files/data-file.ts';
import { readLayout } from '../table/files/describe.ts';
import type { LocalFile } from '../table/files/sort.ts';
import type { DatasetState } from '../table/log/dataset-state.ts';

export type Derivation = Projection | Sample;

export const engineOf = ({ kind }: Derivation): string | undefined => (kind === 'sample' ? version() : undefined);

/** The stored sidecar, even if rows have died since. */
export function lastSidecar(file: DataFile, derivation: Derivation): Sidecar | undefined {
  const sidecar = file.derived?.[derivation.id];
  return sidecar?.engine === engineOf(derivation) ? sidecar : undefined;
}

/** The stored sidecar, if it was made with just these rows dead. */
export function freshSidecar(file: DataFile, derivation: Derivation, deadId: string | undefined): Sidecar | undefined {
  const sidecar = lastSidecar(file, derivation);
  return sidecar?.skip === deadId ? sidecar : undefined;
}

/** `sql` selects the columns, in order and under their stored names. */
export async function writeSidecar(
  { duckdb, op }: Workspace,
  sql: string,
  columns: readonly Column[],
): Promise<LocalFile> {
  const path = op.tempPath();
  await duckdb.rows(writeScratch(sql, path));
  return sidecarAt(path, columns);
}

export async function sidecarAt(path: string, columns: readonly Column[]): Promise<LocalFile> {
  const layout = await readLayout(path);
  const rows = sum(layout.rowGroups, (group) => group.rows);
  return { path, content: { ...layout, rows, columns: columns.map(({ id }) => id), bounds: [], chunksets: [] } };
}

export const staleFiles = ({ files }: DatasetState, derivation: Derivation): DataFile[] =>
  files.filter((file) => !freshSidecar(file, derivation, file.skip?.id));

/** For EXPLAIN. */
export function describeSidecars({ files }: DatasetState, derivation: Derivation): string {
  const ready = files.filter((file) => freshSidecar(file, derivation, file.skip?.id)?.file).length;
  return `from ${KIND_NAMES[derivation.kind]} ${derivation.name}, which is stored for ${ready} of ${counted(files.length, 'file')}`;
}

/** The last columns of a SHOW, which `storageOf` fills. */
export const STORAGE = { stored_rows: 'long', bytes: 'long', stale_files: 'long' };

export function storageOf(state: DatasetState, derivation: Derivation): number[] {
  const sidecars = state.files.flatMap((file) => file.derived?.[derivation.id]?.file ?? []);
  return [sum(sidecars, ({ rows }) => rows), sum(sidecars, ({ bytes }) => bytes), staleFiles(state, derivation).length];
}
