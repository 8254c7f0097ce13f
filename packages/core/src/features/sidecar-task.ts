// Gives each flushed file its sidecar of every projection, or of every sample. Queries work out a sidecar that is
// missing or stale for themselves, so this only makes them faster.

import { hasCode, messageOf } from '../common/errors.ts';
import { limits } from '../common/limits.ts';
import type { Observer } from '../common/observer.ts';
import { type MaintenanceTask, toTheEnd } from '../maintenance/task.ts';
import { type AttachmentKind, attached } from '../schema/attachment.ts';
import type { Definition } from '../schema/definition.ts';
import type { Operation } from '../storage/operation.ts';
import type { DataFile, Sidecar } from '../table/files/data-file.ts';
import { liveScan, type Scan } from '../table/files/scan.ts';
import type { LocalFile } from '../table/files/sort.ts';
import type { DatasetLog, DefinedState } from '../table/log/dataset-log.ts';
import type { DatasetState } from '../table/log/dataset-state.ts';
import type { Tables } from '../table/tables.ts';
import { type Derivation, engineOf, staleFiles } from './sidecar-files.ts';

/** Bounds the work that a cut-off refresh loses. */
const FILES_PER_COMMIT = 16;

/** Makes one file's sidecar, as a local file. */
export type BuildSidecar<Of> = (
  tables: Tables,
  op: Operation,
  derivation: Of,
  scan: Scan,
  definition: Definition,
) => Promise<LocalFile>;

export class SidecarTask<Of extends Derivation> implements MaintenanceTask {
  readonly stage = 'refresh';

  constructor(
    private readonly observer: Observer,
    private readonly tables: Tables,
    private readonly kind: Of['kind'],
    private readonly build: BuildSidecar<Of>,
  ) {}

  isDue(state: DefinedState): boolean {
    return this.derivations(state).some((derivation) => staleFiles(state, derivation).length > 0);
  }

  async run(log: DatasetLog, mustStop = toTheEnd): Promise<void> {
    const state = log.cachedCurrent?.state;
    if (!state) return;
    for (const derivation of this.derivations(state)) {
      for (const stale = staleFiles(state, derivation); stale.length > 0; ) {
        await this.refresh(log, state, derivation, stale.splice(0, FILES_PER_COMMIT));
        if (mustStop()) return;
      }
    }
  }

  private derivations(state: DatasetState): Of[] {
    return attached<AttachmentKind>(state, this.kind) as Of[];
  }

  private async refresh(
    log: DatasetLog,
    base: DefinedState,
    derivation: Of,
    stale: readonly DataFile[],
  ): Promise<void> {
    const files: Record<string, Sidecar> = {};
    for (const file of stale) files[file.id] = await this.sidecarOf(log, base, derivation, file);
    const { id } = derivation;
    let isWanted = false;
    await log.commit((state) => {
      // Inside an epoch rows only die, so a sidecar that is already stale is still a start for the next one.
      isWanted = state.epoch === base.epoch && this.derivations(state).some((each) => each.id === id);
      return isWanted ? { kind: 'derive', id, files } : undefined;
    });
    if (!isWanted) await this.tables.writer.discardFiles(Object.values(files).flatMap(({ file }) => file ?? []));
  }

  private async sidecarOf(log: DatasetLog, base: DefinedState, derivation: Of, file: DataFile): Promise<Sidecar> {
    const { tables } = this;
    const about = { skip: file.skip?.id, engine: engineOf(derivation) };
    try {
      return await tables.operation().run(async (op) => {
        const local = await this.build(tables, op, derivation, liveScan(file), base.definition);
        const stored = await tables.writer.store(op, log.name, local, derivation.id, limits.inlineIndexBytes);
        return { ...about, file: stored };
      });
    } catch (thrown) {
      // Queries read such a file's own rows instead, so one bad value stops neither them nor the flush.
      const error = tables.duckdb.explain(thrown);
      if (!hasCode(error, 'invalid')) throw error;
      const fields = { dataset: log.label, reason: messageOf(error) };
      this.observer.log('warn', `${derivation.name} cannot cover a file`, fields);
      return about;
    }
  }
}
