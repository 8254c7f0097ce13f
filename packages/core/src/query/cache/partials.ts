// A repeated aggregate is split as it would be for workers, and each file's partial result is kept. Files never change,
// so after a write the query reads only the new rows, and the files that lost some.

import { statSync } from 'node:fs';
import { limits } from '../../common/limits.ts';
import { sum } from '../../common/sum.ts';
import { readParquet, unionAll, writeScratch } from '../../duckdb/sql-text.ts';
import type { Select } from '../../sql/select.ts';
import { liveRows } from '../../table/files/data-file.ts';
import { AS_NAMED, type Scan, scannedRows } from '../../table/files/scan.ts';
import { type Split, Splitter } from '../distributed/splitter.ts';
import { type Plan, type PrunedRelation, relationsIn } from '../plan.ts';
import type { StandIn } from '../relations-sql.ts';
import { planScans } from '../scans/choose.ts';

/** A query in two halves, or nothing if it has none that are worth having. */
export interface Halved {
  readonly found?: { readonly merging: Select; readonly split: Split };
}

async function halve(plan: Plan, { name }: PrunedRelation): Promise<Halved> {
  const splitter = new Splitter(plan, true);
  const split = await splitter.add(name);
  return splitter.plan === plan ? {} : { found: { merging: splitter.plan.select, split } };
}

async function partialSql(
  { session }: Plan,
  { columns }: PrunedRelation,
  split: Split,
  scans: readonly Scan[],
): Promise<string> {
  return split.sql(`(${await session.job.tables.reader.scanSql(session.job.op, scans, columns, AS_NAMED)})`);
}

/** The query that merges partial results, and the SELECT of those. Undefined if the query is better run as it is. */
export async function overPartials(
  plan: Plan,
  key: string,
): Promise<{ plan: Plan; standIns: Map<string, StandIn>; rows: number } | undefined> {
  const { session } = plan;
  const { job } = session;
  const [relation, other] = plan.relations;
  if (!relation || other || relation.sample || relation.cover || relation.isZoned) return undefined;
  const { state } = relation.snapshot;
  if (relation.columns.length > limits.reusedColumns || plan.select.expressions.length > limits.reusedExpressions)
    return undefined;
  if (sum([...state.files, ...state.memtable], liveRows) < limits.reusedRows) return undefined;
  // How a query's times are read may depend on its table's text, so the text that runs is part of the name.
  const id = `${relation.log?.name} ${state.revision} ${key} ${key.endsWith(plan.select.sql) ? '' : plan.select.sql}`;
  const halved = job.halved.get(id) ?? (await halve(plan, relation));
  job.halved.set(id, halved);
  if (!halved.found) return undefined;

  const { merging, split } = halved.found;
  const scans = await planScans(job, state, relation.predicate, false);
  const [large, small] = [true, false].map((is) =>
    scans.filter((scan) => scannedRows(scan) >= limits.reusedRows === is),
  ) as [Scan[], Scan[]];
  const paths: string[] = [];
  let inputRows = sum(small, scannedRows);
  for (const scan of large) {
    const name = `partial ${scan.file.id} ${scan.dead?.id} ${id}`;
    if (job.cache.has(name)) session.reused = 'partials';
    const { path, value: rows } = await job.cache.use(job.op, name, async (target) => {
      const sql = await partialSql(plan, relation, split, [scan]);
      const written = await session.run(writeScratch(sql, target));
      return { value: written.rowsChanged, bytes: statSync(target).size };
    });
    if (rows * limits.reuseShrinking > scannedRows(scan)) return void job.halved.set(id, {});
    paths.push(path);
    inputRows += rows;
  }
  if (paths.length === 0) return undefined;
  const parts = [
    `FROM ${readParquet(paths)}`,
    ...(small.length > 0 ? [await partialSql(plan, relation, split, small)] : []),
  ];
  return {
    rows: inputRows,
    plan: { ...plan, select: merging, relations: relationsIn(merging, plan) },
    standIns: new Map([[relation.name, split.standIn(`(${unionAll(parts)})`)]]),
  };
}
