import { hasCode, unavailable } from '../common/errors.ts';
import { limits } from '../common/limits.ts';
import { backOff } from '../common/runtime.ts';
import type { Job } from '../context.ts';
import { keysOf } from '../storage/objects.ts';
import type { DataFile } from '../table/files/data-file.ts';
import type { Snapshot } from '../table/log/checkpoints.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import type { DatasetState, Rewrite } from '../table/log/dataset-state.ts';
import { discard, discardFiles } from './discard.ts';

/** A file with its skip list: equal versions hold the same live rows. */
export const fileVersion = (file: DataFile): string => `${file.id} ${file.skip?.id}`;

export function stillHas(state: DatasetState, files: readonly DataFile[]): boolean {
  const current = new Set(state.files.map(fileVersion));
  return files.every((file) => current.has(fileVersion(file)));
}

/**
 * Commits work that was done on the state `base`, if what it read is unchanged. Otherwise it returns undefined,
 * and removes the new skip lists; the new files are the caller's to reuse or remove.
 */
export async function commitRewrite(
  job: Job,
  log: DatasetLog,
  base: DatasetState,
  rewrite: Omit<Rewrite, 'kind'>,
  unchanged: (state: DatasetState) => boolean,
): Promise<Snapshot<DatasetState> | undefined> {
  let valid = false;
  const skipObjects = rewrite.skips.flatMap(([, skip]) => keysOf(skip.blob));
  const after = await log
    .commit((state) => {
      valid = state.epoch === base.epoch && unchanged(state);
      return valid ? { kind: 'rewrite', ...rewrite } : undefined;
    })
    .catch(async (error) => {
      // The dataset was dropped, so no vacuum will ever come.
      if (hasCode(error, 'not_found')) await Promise.all([discard(job, skipObjects), discardFiles(job, rewrite.add)]);
      throw error;
    });
  if (valid) return after;
  await discard(job, skipObjects);
  return undefined;
}

/** Repeats optimistic work until it gives a result. */
export async function untilCommitted<T>(job: Job, log: DatasetLog, attempt: () => Promise<T | undefined>): Promise<T> {
  for (let count = 0; count < limits.rewriteAttempts; count++) {
    const result = await attempt();
    if (result !== undefined) return result;
    await backOff(job.runtime, count, 5, 500);
  }
  throw unavailable(`others kept changing the same files of ${log.label}; nothing was changed, so try again`);
}
