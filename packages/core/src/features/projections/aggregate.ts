// A projection's rows are partial aggregates: one row for each group of each file.

import { present } from '../../common/errors.ts';
import {
  groupClauses,
  type PartialQuery,
  type PartialResults,
  partialColumn,
  partialRows,
  partialSql,
} from '../../query/aggregates/partial.ts';
import type { ScanReplacement } from '../../query/plan.ts';
import { planScans } from '../../query/scans/choose.ts';
import type { Projection } from '../../schema/attachment.ts';
import type { Operation } from '../../storage/operation.ts';
import { AS_NAMED, type Scan } from '../../table/files/scan.ts';
import type { Tables } from '../../table/tables.ts';
import { describeSidecars, freshSidecar, writeSidecar } from '../sidecar-files.ts';
import type { BuildSidecar } from '../sidecar-task.ts';

/** The projection as the partial phase of a query. */
export const partialQueryOf = ({ carried, partials, dimensions }: Projection): PartialQuery => ({
  carried,
  partials,
  clauses: groupClauses(dimensions),
  // The stored format. A file whose value has more digits gets no sidecar.
  hugeAs: 'DECIMAL(38, 0)',
});

async function groupSql(
  tables: Tables,
  op: Operation,
  projection: Projection,
  scans: readonly Scan[],
): Promise<string> {
  const rows = await tables.reader.scanSql(op, scans, projection.uses, AS_NAMED);
  return partialSql(partialQueryOf(projection), `(${rows})`);
}

export const aggregateFile: BuildSidecar<Projection> = async (tables, op, projection, scan) => {
  const { carried, partials, uses } = projection;
  const columns = [
    ...carried.map(([id]) => present(uses.find((column) => column.id === id))),
    ...partials.map((_, index) => partialColumn(index)),
  ];
  return writeSidecar(tables.workspace(op), await groupSql(tables, op, projection, [scan]), columns);
};

/** Reads the sidecars of the scanned files, and makes the same groups on the spot for those that have none. */
export function projectionScan(tables: Tables, projection: Projection, used: number[]): ScanReplacement {
  const sidecarOf = ({ file, dead }: Scan) => freshSidecar(file, projection, dead?.id)?.file;
  const parts: PartialResults = async (op, { snapshot, predicate, split }, exact, columns) => {
    const scans = await planScans(tables, op, snapshot.state, predicate, exact, split);
    const sidecars = scans.flatMap((scan) => sidecarOf(scan) ?? []).map((file) => ({ file }));
    const rest = scans.filter((scan) => !sidecarOf(scan));
    return Promise.all([
      tables.reader.scanSql(op, sidecars, columns),
      ...(rest.length > 0 ? [groupSql(tables, op, projection, rest)] : []),
    ]);
  };
  return {
    ...partialRows(partialQueryOf(projection), parts, used),
    explain: (state) => describeSidecars(state, projection),
    stats: { projection: projection.name },
  };
}
