// What it takes to put new runs among the flushed files: each key must stay live in one place.

import type { Job } from '../context.ts';
import { replacesRows } from '../schema/definition.ts';
import type { DataFile } from '../table/files/data-file.ts';
import { bitmapOf, storeSkips } from '../table/files/deletion-vectors.ts';
import type { DatasetLog, DefinedState } from '../table/log/dataset-log.ts';
import type { DatasetState, Rewrite } from '../table/log/dataset-state.ts';
import { deadRows } from '../table/memtable/key-matches.ts';
import { overlapping } from '../table/memtable/overlap.ts';
import { fileVersion } from './rewrite.ts';

/** `files` are those of the state, in its order, with any rows that the same commit deletes already skipped. */
export async function newDeletionVectors(
  job: Job,
  log: DatasetLog,
  state: DefinedState,
  runs: readonly DataFile[],
  files = state.files,
): Promise<Rewrite['skips']> {
  const skips: Rewrite['skips'][number][] = [];
  for (const [index, file] of [...files, ...runs].entries()) {
    const dead = await deadRows(job, state.definition, file, files, runs);
    if (dead && dead.id !== (state.files[index] ?? file).skip?.id)
      skips.push([file.id, await storeSkips(job, log.name, await bitmapOf(job, dead))]);
  }
  return skips;
}

/** Whether a file that may share keys with the runs has come, gone or lost rows since `base`. */
export function overlapsChanged(base: DefinedState, now: DatasetState, runs: readonly DataFile[]): boolean {
  if (base.files === now.files || !replacesRows(base.definition)) return false;
  const onlyIn = (a: readonly DataFile[], b: readonly DataFile[]): DataFile[] => {
    const versions = new Set(b.map(fileVersion));
    return a.filter((file) => !versions.has(fileVersion(file)));
  };
  return [...onlyIn(base.files, now.files), ...onlyIn(now.files, base.files)].some((file) =>
    runs.some((run) => overlapping(base.definition, file, run).older.length > 0),
  );
}
