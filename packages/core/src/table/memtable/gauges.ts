import { sum } from '../../common/collections.ts';
import type { Environment } from '../../common/environment.ts';
import type { Catalog } from '../catalog/catalog.ts';
import type { DatasetLog } from '../log/dataset-log.ts';

/** Records the size and age of a dataset's memtable, as this process last saw it. */
export function recordMemtable({ observer, runtime }: Environment, log: DatasetLog): void {
  const memtable = observer.measures && log.cached?.state.memtable;
  if (!memtable) return;
  const labels = { dataset: log.label };
  const ageMs = memtable[0] ? Math.max(0, runtime.nowMs() - memtable[0].committedMs) : 0;
  const [rows, bytes] = [sum(memtable, (batch) => batch.rows), sum(memtable, (batch) => batch.bytes)];
  observer.record('memtable_rows', rows, labels);
  observer.record('memtable_bytes', bytes, labels);
  observer.record('memtable_age_seconds', ageMs / 1000, labels);
}

/** Reads every dataset's log first, since other processes write and flush too. Damage is for the sweep to report. */
export async function recordMemtables(env: Environment, catalog: Catalog): Promise<void> {
  for (const { log } of await catalog.list(() => undefined)) recordMemtable(env, log);
}
