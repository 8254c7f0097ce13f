// Soon after a write, finds the flushed rows that it supersedes, and stores the result. Queries and the flush would
// otherwise each do that, in every engine.

import type { Environment } from '../common/environment.ts';
import type { DatasetLog, DefinedState } from '../table/log/dataset-log.ts';
import { hasCostlyMatches } from '../table/memtable/key-matches.ts';
import type { Tables } from '../table/tables.ts';
import { flushDueInMs } from './flush.ts';
import type { MaintenanceTask } from './task.ts';

export function shareMatches({ settings, runtime }: Environment, tables: Tables): MaintenanceTask {
  // A flush that is due is about to do the same work.
  const isDue = (state: DefinedState): boolean =>
    Boolean(flushDueInMs(state, settings, runtime.nowMs())) && hasCostlyMatches(state);
  return {
    stage: 'match',
    isDue,
    async run(log: DatasetLog) {
      const { state } = await log.current();
      if (!isDue(state) || !(await tables.operation().run((op) => tables.matches.share(op, log.name, state)))) return;
      // A flush or a drop that came meanwhile could not remove what was not there yet.
      const { memtable } = (await log.head()).state;
      if (memtable[0]?.id !== state.memtable[0]?.id) await tables.storedMatches.removeFlushed(log);
    },
  };
}
