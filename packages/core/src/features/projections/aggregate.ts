// A projection's rows: one of each group of each file, with partial aggregates.

import { present } from '../../common/errors.ts';
import type { Job } from '../../context.ts';
import { identifier, stored, unionAll } from '../../duckdb/sql-text.ts';
import { type Cover, coverList, partialColumn } from '../../query/aggregates/partial-rows.ts';
import type { Projection } from '../../schema/attachment.ts';
import type { Column } from '../../schema/definition.ts';
import type { Scan } from '../../table/files/scan.ts';
import type { LocalFile } from '../../table/files/sort.ts';
import { freshSidecar, writeSidecar } from '../sidecar-files.ts';

const carriedColumns = ({ carried, uses }: Projection): Column[] =>
  carried.map(([id]) => present(uses.find((column) => column.id === id)));

async function groupSql(job: Job, projection: Projection, scans: readonly Scan[]): Promise<string> {
  const { uses, carried, partials, dimensions } = projection;
  const named = uses.map(({ id, name }) => `${stored(id)} AS ${identifier(name)}`);
  // Parquet would round a 128-bit integer. No file has the rows for a sum of 38 digits.
  const values = [
    ...carried.map(([, sql]) => sql),
    ...partials.map(([sql, type]) => (type === 'HUGEINT' ? `CAST(${sql} AS DECIMAL(38, 0))` : sql)),
  ];
  const names = [...carried.map(([id]) => id), ...partials.map((_, index) => partialColumn(index).id)].map(stored);
  const rows = `SELECT ${named.join(', ') || 'NULL'} FROM (${await job.tables.reader.scanSql(job.op, scans, uses)})`;
  const groupBy = dimensions.length > 0 ? `GROUP BY ${dimensions}` : '';
  return `SELECT * FROM (SELECT ${values} FROM (${rows}) ${groupBy} HAVING count(*) > 0) q(${names})`;
}

export async function aggregateFile(job: Job, projection: Projection, scan: Scan): Promise<LocalFile> {
  const columns = [...carriedColumns(projection), ...projection.partials.map((_, index) => partialColumn(index))];
  return writeSidecar(job, await groupSql(job, projection, [scan]), columns);
}

/** The stored shares of the scanned files, and the same groups made on the spot for the rest. */
export async function coverSql(
  job: Job,
  cover: Cover,
  scans: readonly Scan[],
  columns: readonly Column[],
): Promise<string> {
  const { projection } = cover;
  const shareOf = ({ file, dead }: Scan) => freshSidecar(file, projection, dead?.id)?.file;
  const shares = scans.flatMap((scan) => shareOf(scan) ?? []).map((file) => ({ file }));
  const rest = scans.filter((scan) => !shareOf(scan));
  const given = [
    ...carriedColumns(projection).filter(({ id }) => columns.some((column) => column.id === id)),
    ...cover.partials.map(partialColumn),
  ];
  const parts = await Promise.all([
    job.tables.reader.scanSql(job.op, shares, given),
    ...(rest.length > 0 ? [groupSql(job, projection, rest)] : []),
  ]);
  return unionAll(
    parts.map((part) => `SELECT ${coverList(cover, columns, given).join(', ') || 'NULL'} FROM (${part})`),
  );
}
