// A repeated aggregate runs in two phases, and each file's partial result is kept. Files never change, so after a write
// the query reads only the new rows, and the files that lost some.

import { statSync } from 'node:fs';
import { sum } from '../../common/collections.ts';
import { limits } from '../../common/limits.ts';
import { readParquet, writeScratch } from '../../duckdb/sql-text.ts';
import { unlessUnwritable } from '../../sql/render.ts';
import { liveRows } from '../../table/files/data-file.ts';
import { AS_NAMED, type Scan, scannedRows } from '../../table/files/scan.ts';
import type { Tables } from '../../table/tables.ts';
import { inTwoPhases, type Phases, partialRows, partialSql } from '../aggregates/partial.ts';
import { type Plan, withReplacement } from '../plan.ts';
import { planScans } from '../scans/choose.ts';
import { lookupOf } from '../scans/lookup.ts';
import { textCache } from './text-cache.ts';

/** Keeps partial results in the disk cache. */
export class PartialCache {
  /** The two phases of each query, or false if it gains nothing by them. */
  private readonly phases = textCache<Phases | false>();

  constructor(private readonly tables: Tables) {}

  /** The plan that merges partial results, and how many rows those have. Undefined if the query is better run as it is. */
  async apply(plan: Plan, fingerprint: string): Promise<{ plan: Plan; rows: number } | undefined> {
    const { session, select, relations } = plan;
    const { cache, reader } = this.tables;
    const [relation, other] = relations;
    if (!relation || other || relation.replacement || lookupOf(relation)) return undefined;
    const { snapshot, columns } = relation;
    const { state } = snapshot;
    if (columns.length > limits.reusedColumns || select.expressions.length > limits.reusedExpressions) return undefined;
    if (sum([...state.files, ...state.memtable], liveRows) < limits.reusedRows) return undefined;
    // How a query's times are read may depend on its table's text, so the text that runs is part of the name.
    const id = `${relation.log?.name} ${state.revision} ${fingerprint} ${fingerprint.endsWith(select.sql) ? '' : select.sql}`;
    const phases = this.phases.get(id) ?? (await inTwoPhases(plan, relation).catch(unlessUnwritable)) ?? false;
    this.phases.set(id, phases);
    if (!phases) return undefined;

    const reduce = async (scans: readonly Scan[]): Promise<string> =>
      partialSql(phases.partial, `(${await reader.scanSql(session.op, scans, columns, AS_NAMED)})`);
    const scans = await planScans(this.tables, session.op, state, relation.predicate, false);
    const small = scans.filter((scan) => scannedRows(scan) < limits.reusedRows);
    const paths: string[] = [];
    let inputRows = sum(small, scannedRows);
    for (const scan of scans.filter((each) => !small.includes(each))) {
      const name = `partial ${scan.file.id} ${scan.dead?.id} ${id}`;
      if (cache.has(name)) session.stats.reused = 'partials';
      const { path, value: rows } = await cache.use(session.op, name, async (target) => {
        const written = await session.run(writeScratch(await reduce([scan]), target));
        return { value: written.rowsChanged, bytes: statSync(target).size };
      });
      if (rows * limits.reuseShrinking > scannedRows(scan)) return void this.phases.set(id, false);
      paths.push(path);
      inputRows += rows;
    }
    if (paths.length === 0) return undefined;
    const parts = async () => [`FROM ${readParquet(paths)}`, ...(small.length > 0 ? [await reduce(small)] : [])];
    const merging = withReplacement(plan, relation.name, partialRows(phases.partial, parts), phases.final);
    return { plan: merging, rows: inputRows };
  }
}
