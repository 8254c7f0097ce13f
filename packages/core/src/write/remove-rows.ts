import { present } from '../common/errors.ts';
import type { Job } from '../context.ts';
import type { DataFile } from '../table/files/data-file.ts';
import { loadSkips, storeSkips } from '../table/files/deletion-vectors.ts';
import type { Snapshot } from '../table/log/checkpoints.ts';
import type { DatasetLog, DefinedState } from '../table/log/dataset-log.ts';
import type { Rewrite } from '../table/log/dataset-state.ts';
import { discardFiles } from './discard.ts';
import type { WriteResult } from './options.ts';
import { commitRewrite, stillHas, untilCommitted } from './rewrite.ts';

export interface Victims {
  /** Selects a row for each: `scan`, an index into `files`, and `pos`. It is run once for each file. */
  readonly sql: string;
  readonly files: readonly DataFile[];
  /** The same rows with their new values. */
  readonly replacements?: readonly DataFile[];
  readonly expiredMs?: number;
}

/**
 * Marks flushed rows dead. `find` is shown no memtable: the caller has flushed, so what is there now was written
 * meanwhile, and must win. It does, since replacements go in as flushed files, which every batch is newer than.
 */
export function removeRows(
  job: Job,
  log: DatasetLog,
  operation: Rewrite['operation'],
  find: (snapshot: Snapshot<DefinedState>) => Promise<Victims | undefined>,
): Promise<WriteResult> {
  return untilCommitted(job, log, async () => {
    const head = await log.current();
    const victims = await find({ ...head, state: { ...head.state, memtable: [] } });
    if (!victims) return { rows: 0, commit: head.commit };
    const { files, replacements: add = [], expiredMs } = victims;
    const table = `(${victims.sql})`;
    const touched: DataFile[] = [];
    const skips: Rewrite['skips'][number][] = [];
    let rows = 0;
    for (const index of await job.duckdb.positions(`SELECT DISTINCT scan FROM ${table}`)) {
      const file = present(files[index]);
      const positions = await job.duckdb.positions(`SELECT pos FROM ${table} WHERE scan = ${index}`);
      skips.push([file.id, await storeSkips(job, log.name, (await loadSkips(job, file)).add(positions))]);
      touched.push(file);
      rows += positions.length;
    }
    if (rows === 0) return { rows, commit: head.commit };
    const after = await commitRewrite(
      job,
      log,
      head.state,
      { operation, rows, remove: [], add, skips, expiredMs },
      (state) => stillHas(state, touched),
    );
    if (!after) await discardFiles(job, add);
    return after && { rows, commit: after.commit };
  });
}
