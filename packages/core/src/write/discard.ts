import type { Job } from '../context.ts';
import { keysOf } from '../storage/objects.ts';
import type { DataFile } from '../table/files/data-file.ts';

/** Removes objects that no commit names. If this fails, vacuum does it later. */
export async function discard(job: Job, keys: readonly string[]): Promise<void> {
  if (keys.length > 0) await job.store.chunks.delete(keys).catch(() => undefined);
}

export const discardFiles = (job: Job, files: readonly DataFile[]): Promise<void> =>
  discard(
    job,
    files.flatMap(({ blob }) => keysOf(blob)),
  );
