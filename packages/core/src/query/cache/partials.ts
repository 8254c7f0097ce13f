// A repeated aggregate runs in two phases, and each file's partial result is kept. Files never change, so after a write
// the query reads only the new rows, and the rows that they replace.

import { sum } from '../../common/collections.ts';
import { limits } from '../../common/limits.ts';
import { readParquet } from '../../duckdb/sql-text.ts';
import { unlessUnwritable } from '../../sql/render.ts';
import { liveRows } from '../../table/files/data-file.ts';
import { scannedRows } from '../../table/files/scan.ts';
import type { Tables } from '../../table/tables.ts';
import { FilePartials, reducedSql } from '../aggregates/file-partials.ts';
import { inTwoPhases, type Phases, partialRows } from '../aggregates/partial.ts';
import { type Plan, withReplacement } from '../plan.ts';
import { planScans } from '../scans/choose.ts';
import { lookupOf } from '../scans/lookup.ts';
import { textCache } from './text-cache.ts';

/** Keeps partial results in the disk cache. */
export class PartialCache {
  /** The two phases of each query, or false if it gains nothing by them. */
  private readonly phases = textCache<Phases | false>();

  private readonly files: FilePartials;

  constructor(private readonly tables: Tables) {
    this.files = new FilePartials(tables);
  }

  /** The plan that merges partial results, and how many rows those have. Undefined if the query is better run as it is. */
  async apply(plan: Plan, fingerprint: string): Promise<{ plan: Plan; rows: number } | undefined> {
    const { session, select, relations } = plan;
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

    const reduction = { id, query: phases.partial, columns, run: (sql: string) => session.run(sql) };
    const scans = await planScans(this.tables, session.op, state, relation.predicate, false);
    const small = scans.filter((scan) => scannedRows(scan) < limits.reusedRows);
    const paths: string[] = [];
    let inputRows = sum(small, scannedRows);
    for (const scan of scans.filter((each) => !small.includes(each))) {
      const { path, rows, isReused } = await this.files.of(session.op, reduction, scan);
      if (isReused) session.stats.reused = 'partials';
      if (rows * limits.reuseShrinking > scannedRows(scan)) return void this.phases.set(id, false);
      paths.push(path);
      inputRows += rows;
    }
    if (paths.length === 0) return undefined;
    const parts = async () => [
      `FROM ${readParquet(paths)}`,
      ...(small.length > 0 ? [await reducedSql(this.tables, session.op, reduction, small)] : []),
    ];
    const merging = withReplacement(plan, relation.name, partialRows(phases.partial, parts), phases.final);
    return { plan: merging, rows: inputRows };
  }
}
