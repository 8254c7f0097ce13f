import { present } from '../../common/errors.ts';
import { coverSql } from '../../features/projections/aggregate.ts';
import { sampleSql } from '../../features/samples/sample-rows.ts';
import { AS_NAMED, type Scan } from '../../table/files/scan.ts';
import { preferCopy } from '../cache/copies.ts';
import type { Plan } from '../plan.ts';
import { LOCATORS, readingFrom, type StandIn, withTimeTypes } from '../relations-sql.ts';
import { planScans } from '../scans/choose.ts';

/**
 * Fetches what the plan needs and returns SQL that DuckDB can run, with each relation's scans.
 * `fenced` keeps the query's own expressions from ever seeing a dead row, at some cost in speed.
 */
export async function materialize(
  { session: { job }, select, relations }: Plan,
  standIns: ReadonlyMap<string, StandIn>,
  fenced: boolean,
): Promise<{ sql: string; scans: Scan[][] }> {
  const built = await Promise.all(
    relations.map(async (relation) => {
      const { name, snapshot, predicate, columns, located, share, sample, cover } = relation;
      const fence = (sql: string): string => withTimeTypes(relation, columns, fenced ? `FROM (${sql}) OFFSET 0` : sql);
      const standIn = sample ? await sampleSql(job, snapshot.state, sample, columns) : standIns.get(name);
      if (standIn) return { relation, scans: [], sql: fence(standIn) };
      const planned = await planScans(job, snapshot.state, predicate, fenced, share);
      if (cover) return { relation, scans: [], sql: fence(await coverSql(job, cover, planned, columns)) };
      const scans = located ? planned : await Promise.all(planned.map((scan) => preferCopy(job, scan, columns)));
      const naming = located ? { ...AS_NAMED, locators: LOCATORS } : AS_NAMED;
      return { relation, scans, sql: fence(await job.tables.reader.scanSql(job.op, scans, columns, naming)) };
    }),
  );
  const texts = new Map(built.map(({ relation, sql }) => [relation, sql]));
  const edits = readingFrom(select, relations, (relation) => present(texts.get(relation)));
  return { sql: select.assemble(edits), scans: built.map(({ scans }) => scans) };
}
