import { hasCode, messageOf } from '../common/errors.ts';
import { limits } from '../common/limits.ts';
import { type Context, withJob } from '../context.ts';
import { aggregateFile } from '../features/projections/aggregate.ts';
import { drawFrom } from '../features/samples/draw.ts';
import { type Derivation, engineOf, staleFiles } from '../features/sidecar-files.ts';
import type { DataFile, Sidecar } from '../table/files/data-file.ts';
import { liveScan } from '../table/files/scan.ts';
import type { DatasetLog, DefinedState } from '../table/log/dataset-log.ts';
import type { DatasetState } from '../table/log/dataset-state.ts';

/** Bounds the work that a cut-off refresh loses. */
const FILES_PER_COMMIT = 16;

const derivations = ({ attachments = [] }: DatasetState): Derivation[] =>
  attachments.filter((each) => each.kind !== 'query');

export const hasStaleSidecars = (state: DatasetState): boolean =>
  derivations(state).some((derivation) => staleFiles(state, derivation).length > 0);

async function derive(
  context: Context,
  log: DatasetLog,
  { definition }: DefinedState,
  derivation: Derivation,
  file: DataFile,
): Promise<Sidecar> {
  const about = { skip: file.skip?.id, engine: engineOf(derivation) };
  try {
    return await withJob(context, async (job) => {
      const scan = liveScan(file);
      const local = await (derivation.kind === 'sample'
        ? drawFrom(job.tables, job.op, definition, derivation, scan)
        : aggregateFile(job.tables, job.op, derivation, scan));
      return {
        ...about,
        file: await job.tables.writer.store(job.op, log.name, local, derivation.id, limits.inlineIndexBytes),
      };
    });
  } catch (thrown) {
    // Queries read such a file's own rows instead, so one bad value stops neither them nor the flush.
    const error = context.duckdb.explain(thrown);
    if (!hasCode(error, 'invalid')) throw error;
    context.observer.log('warn', `${derivation.name} cannot cover a file`, {
      dataset: log.label,
      reason: messageOf(error),
    });
    return about;
  }
}

async function refreshSome(
  context: Context,
  log: DatasetLog,
  base: DefinedState,
  derivation: Derivation,
  stale: readonly DataFile[],
): Promise<void> {
  const files: Record<string, Sidecar> = {};
  for (const file of stale) files[file.id] = await derive(context, log, base, derivation, file);
  const { id } = derivation;
  let isWanted = false;
  await log.commit((state) => {
    // Inside an epoch rows only die, so a share that is already stale is still a start for the next one.
    isWanted = state.epoch === base.epoch && derivations(state).some((each) => each.id === id);
    return isWanted ? { kind: 'derive', id, files } : undefined;
  });
  if (!isWanted)
    await withJob(context, (job) =>
      job.tables.writer.discardFiles(Object.values(files).flatMap(({ file }) => file ?? [])),
    );
}

/** Gives each flushed file its share of every projection and sample. */
export async function refreshDerived(
  context: Context,
  log: DatasetLog,
  mustStop = (): boolean => false,
): Promise<void> {
  const state = log.cachedCurrent?.state;
  if (!state) return;
  for (const derivation of derivations(state)) {
    for (const stale = staleFiles(state, derivation); stale.length > 0; ) {
      await refreshSome(context, log, state, derivation, stale.splice(0, FILES_PER_COMMIT));
      if (mustStop()) return;
    }
  }
}
