// A projection's rows are partial aggregates: one row for each group of each file.

import pLimit from 'p-limit';
import { FiloError, present } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import type { Earlier, FilePartials, Reduction } from '../../query/aggregates/file-partials.ts';
import { reducedSql, writePartials } from '../../query/aggregates/file-partials.ts';
import {
  groupClauses,
  type PartialQuery,
  type PartialResults,
  partialColumn,
  partialRows,
} from '../../query/aggregates/partial.ts';
import type { ScanReplacement } from '../../query/plan.ts';
import { planScans } from '../../query/scans/choose.ts';
import type { Projection } from '../../schema/attachment.ts';
import type { Column } from '../../schema/definition.ts';
import type { Operation } from '../../storage/operation.ts';
import type { Scan } from '../../table/files/scan.ts';
import { scannedRows } from '../../table/files/scan.ts';
import type { Tables } from '../../table/tables.ts';
import { describeSidecars, freshSidecar, lastSidecar, sidecarAt } from '../sidecar-files.ts';
import type { BuildSidecar } from '../sidecar-task.ts';

/** The projection as the partial phase of a query. */
export const partialQueryOf = ({ carried, partials, dimensions }: Projection): PartialQuery => ({
  carried,
  partials,
  keys: dimensions,
  clauses: groupClauses(dimensions),
  // The stored format. A file whose value has more digits gets no sidecar.
  hugeAs: 'DECIMAL(38, 0)',
});

const reductionOf = ({ duckdb }: Tables, projection: Projection): Reduction => ({
  id: projection.id,
  query: partialQueryOf(projection),
  columns: projection.uses,
  run: (sql) => duckdb.borrowing((connection) => connection.run(sql)),
});

const sidecarColumns = ({ carried, partials, uses }: Projection): Column[] => [
  ...carried.map(([id]) => present(uses.find((column) => column.id === id))),
  ...partials.map((_, index) => partialColumn(index)),
];

function storedPartials(tables: Tables, op: Operation, projection: Projection, { file }: Scan): Earlier | undefined {
  const { skip: deadId, file: sidecar } = lastSidecar(file, projection) ?? {};
  return sidecar && { deadId, sql: () => tables.reader.scanSql(op, [{ file: sidecar }], sidecarColumns(projection)) };
}

export const aggregateFile: BuildSidecar<Projection> = async (tables, op, projection, scan) => {
  const [path, earlier] = [op.tempPath(), storedPartials(tables, op, projection, scan)];
  await writePartials(tables, op, reductionOf(tables, projection), scan, earlier, path);
  return sidecarAt(path, sidecarColumns(projection));
};

/** Reads the sidecars of the scanned files, less any rows that have died since, and groups other files on the spot. */
export function projectionScan(
  tables: Tables,
  partials: FilePartials,
  projection: Projection,
  used: number[],
): ScanReplacement {
  const reduction = reductionOf(tables, projection);
  const sidecarOf = async (op: Operation, scan: Scan): Promise<Scan | undefined> => {
    const [fresh, earlier] = [
      freshSidecar(scan.file, projection, scan.dead?.id)?.file,
      storedPartials(tables, op, projection, scan),
    ];
    if (fresh || !earlier || scannedRows(scan) < limits.reusedRows) return fresh && { file: fresh };
    // A value that fails here fails on the spot too, and the query then does without the projection.
    const found = await partials
      .of(op, reduction, scan, earlier)
      .catch((error) => (error instanceof FiloError ? Promise.reject(error) : undefined));
    return (
      found && {
        file: { ...scan.file, rows: found.rows, columns: sidecarColumns(projection).map(({ id }) => id) },
        localPath: found.path,
      }
    );
  };
  const parts: PartialResults = async (op, { snapshot, predicate, split }, exact, columns) => {
    const scans = await planScans(tables, op, snapshot.state, predicate, exact, split);
    const sidecars = await pLimit(2).map(scans, (scan) => sidecarOf(op, scan));
    const rest = scans.filter((_, index) => !sidecars[index]);
    return Promise.all([
      tables.reader.scanSql(
        op,
        sidecars.filter((sidecar) => sidecar !== undefined),
        columns,
      ),
      ...(rest.length > 0 ? [reducedSql(tables, op, reduction, rest)] : []),
    ]);
  };
  return {
    ...partialRows(partialQueryOf(projection), parts, used),
    explain: (state) => describeSidecars(state, projection),
    stats: { projection: projection.name },
  };
}
