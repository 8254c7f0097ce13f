// Compaction merges small files, and rewrites those with many dead rows, so that scans stay fast. It never blocks a
// write: rows that die during a merge are marked again in the merged files.

import { sum } from '../common/collections.ts';
import type { Environment } from '../common/environment.ts';
import { traced } from '../common/spans.ts';
import { keySql } from '../duckdb/key-sql.ts';
import { columnsOfKeys, type Definition, identityKeys, storedColumns } from '../schema/definition.ts';
import type { Operation } from '../storage/operation.ts';
import { type DataFile, liveRows } from '../table/files/data-file.ts';
import { LOCATED, liveScan, type Scan } from '../table/files/scan.ts';
import type { DatasetLog, DefinedState } from '../table/log/dataset-log.ts';
import type { Rewrite } from '../table/log/dataset-state.ts';
import { stillHas } from '../table/rewrites.ts';
import type { Tables } from '../table/tables.ts';
import { planFullMerges, planTieredMerge } from './compaction-plan.ts';
import type { MaintenanceTask, MustStop } from './task.ts';

export class Compactor implements MaintenanceTask {
  readonly stage = 'compact';

  constructor(
    private readonly env: Environment,
    private readonly tables: Tables,
  ) {}

  isDue({ files }: DefinedState): boolean {
    return planTieredMerge(files, this.env.settings) !== undefined;
  }

  /** Merges tier by tier until none is crowded, or until `mustStop` after a merge. */
  async run(log: DatasetLog, mustStop: MustStop): Promise<void> {
    for (;;) {
      const { state } = await log.current();
      const inputs = planTieredMerge(state.files, this.env.settings);
      if (!inputs || !(await this.mergeStep(log, state, inputs)) || mustStop()) return;
    }
  }

  async compactFully(log: DatasetLog): Promise<void> {
    const { state } = await log.current();
    for (const inputs of planFullMerges(state.files, state.definition, this.env.settings)) {
      await this.mergeStep(log, state, inputs);
    }
  }

  private async mergeStep(log: DatasetLog, state: DefinedState, inputs: readonly DataFile[]): Promise<boolean> {
    const about = { dataset: log.label, files: inputs.length, bytes: sum(inputs, (file) => file.bytes) };
    const merged = await traced('compact', about, () =>
      this.tables.operation().run((op) => this.merge(op, log, state, inputs)),
    );
    if (merged) this.env.observer.log('info', 'compaction', about);
    return merged;
  }

  /** Returns false if someone else removed one of the files first. */
  private async merge(
    op: Operation,
    log: DatasetLog,
    base: DefinedState,
    inputs: readonly DataFile[],
  ): Promise<boolean> {
    const { reader, writer, rewrites } = this.tables;
    const { definition } = base;
    const columns = storedColumns(definition);
    const [rows, bytes] = [sum(inputs, liveRows), sum(inputs, (file) => file.bytes)];
    const sql = await reader.scanSql(op, inputs.map(liveScan), columns);
    const add = await writer.storeSorted(op, log.name, definition, { sql, columns, rows, bytes });
    const remove = inputs.map(({ id }) => id);
    const merged = await rewrites.untilCommitted(log, async () => {
      const { state } = await log.current();
      const current = remove.flatMap((id) => state.files.find((file) => file.id === id) ?? []);
      if (state.epoch !== base.epoch || current.length < inputs.length) return false;
      const skips = await this.carryOver(op, log, definition, await this.diedSince(op, inputs, current), add);
      const rewrite = { operation: 'compact', rows, remove, add, skips } as const;
      return (await rewrites.commit(log, base, rewrite, (now) => stillHas(now, current))) && true;
    });
    if (!merged) await writer.discardFiles(add);
    return merged;
  }

  /** The rows of these files that have died since they were read. */
  private async diedSince(op: Operation, read: readonly DataFile[], now: readonly DataFile[]): Promise<Scan[]> {
    const { vectors } = this.tables;
    const scans: Scan[] = [];
    for (const [index, file] of now.entries()) {
      const before = read[index] as DataFile;
      if (before.skip?.id === file.skip?.id) continue;
      const others = (await vectors.load(op, file)).exceptAddedSince(await vectors.load(op, before));
      scans.push({ file, dead: { id: `${file.skip?.id} since ${before.skip?.id}`, build: async () => others } });
    }
    return scans;
  }

  /** Carries deaths over to the merged files, so that a steady stream of upserts cannot starve a long merge. */
  private async carryOver(
    op: Operation,
    log: DatasetLog,
    definition: Definition,
    died: readonly Scan[],
    merged: readonly DataFile[],
  ) {
    const { duckdb, reader, vectors } = this.tables;
    const skips: Rewrite['skips'][number][] = [];
    const keys = identityKeys(definition);
    const columns = columnsOfKeys(definition, keys);
    const sameRow = keys.map(
      (key) => `${keySql(definition, key, 'm')} IS NOT DISTINCT FROM ${keySql(definition, key, 'd')}`,
    );
    for (const file of died.length > 0 ? merged : []) {
      const positions = await duckdb.positions(`
      SELECT pos FROM (${await reader.scanSql(op, [{ file }], columns, LOCATED)}) m
      SEMI JOIN (${await reader.scanSql(op, died, columns)}) d ON ${sameRow.join(' AND ')}`);
      if (positions.length > 0) skips.push(await vectors.withDead(op, log.name, file, positions));
    }
    return skips;
  }
}
