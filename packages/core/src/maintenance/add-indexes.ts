// Gives a key index to each file that was written without one, as by an earlier release. The new file has the same rows
// in the same positions, so it takes over the old one's deletion vector and sidecars.

import { isDeepStrictEqual } from 'node:util';
import type { Observer } from '../common/observer.ts';
import type { Operation } from '../storage/operation.ts';
import type { DataFile } from '../table/files/data-file.ts';
import { liveRows } from '../table/files/data-file.ts';
import { neededExtents } from '../table/files/fetcher.ts';
import { withKeyIndex } from '../table/key-index/build.ts';
import { lacksIndex } from '../table/key-index/rules.ts';
import type { DatasetLog, DefinedState } from '../table/log/dataset-log.ts';
import type { DatasetState } from '../table/log/dataset-state.ts';
import type { Tables } from '../table/tables.ts';
import type { MaintenanceTask } from './task.ts';

const nextFile = ({ definition, files }: DefinedState): DataFile | undefined =>
  files.find((file) => lacksIndex(definition, file));

async function indexedCopy(
  tables: Tables,
  op: Operation,
  log: DatasetLog,
  { definition }: DefinedState,
  file: DataFile,
): Promise<DataFile> {
  const source = await tables.fetcher.fetch(op, file, () => neededExtents(file, new Set(file.columns)));
  const { path, content } = await withKeyIndex(tables.workspace(op), definition, { path: source, content: file });
  if (path === source) return { ...file, keyIndex: content.keyIndex };
  const { bytes, rowGroups, footer, rows, columns, bounds, chunksets, pages, keyIndex } = content;
  const own = { bytes, rowGroups, footer, rows, columns, bounds, chunksets, pages, keyIndex };
  return tables.writer.store(op, log.name, { path, content: own }, file.run);
}

/** Returns false if someone else removed the file first. */
async function addIndex(
  tables: Tables,
  op: Operation,
  log: DatasetLog,
  base: DefinedState,
  file: DataFile,
): Promise<boolean> {
  const { rewrites, writer } = tables;
  const copy = await indexedCopy(tables, op, log, base, file);
  const done = await rewrites.untilCommitted(log, async () => {
    const { state } = await log.current();
    const current = state.files.find(({ id }) => id === file.id);
    if (!current || state.epoch !== base.epoch) return false;
    const add = [{ ...copy, skip: current.skip, derived: current.derived }];
    const rewrite = { operation: 'compact', rows: liveRows(current), remove: [file.id], add, skips: [] } as const;
    const isUnchanged = ({ files }: DatasetState): boolean => files.some((each) => isDeepStrictEqual(each, current));
    return (await rewrites.commit(log, base, rewrite, isUnchanged)) && true;
  });
  if (!done && copy.id !== file.id) await writer.discardFiles([copy]);
  return done;
}

export function addIndexes(observer: Observer, tables: Tables): MaintenanceTask {
  return {
    stage: 'compact',
    isDue: (state) => nextFile(state) !== undefined,
    async run(log, mustStop) {
      for (;;) {
        const { state } = await log.current();
        const file = nextFile(state);
        if (!file || !(await tables.operation().run((op) => addIndex(tables, op, log, state, file)))) return;
        const isIndexed = !log.cached?.state.files.some(({ id }) => id === file.id);
        const about = { dataset: log.label, bytes: file.bytes };
        if (isIndexed) observer.log('info', 'key index', about);
        else observer.log('warn', 'a file stays without a key index; raise memoryBytes, and compact', about);
        if (mustStop()) return;
      }
    },
  };
}
