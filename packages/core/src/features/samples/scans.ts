// A sample table is queried by its own name. The query then reads the sample in its base table's place, and weighs it.

import { invalid } from '../../common/errors.ts';
import { columnNames } from '../../query/bind/relations.ts';
import type { Plan, PrunedRelation, Relation, ScanReplacement, ScanReplacer } from '../../query/plan.ts';
import { emptyTable } from '../../query/relations-sql.ts';
import type { Sample } from '../../schema/attachment.ts';
import type { Column } from '../../schema/definition.ts';
import type { DatasetName } from '../../schema/names.ts';
import type { Select } from '../../sql/select.ts';
import { ownExpressions, sqlFold, type TableRef } from '../../sql/tree.ts';
import type { Operation } from '../../storage/operation.ts';
import { IsSampleTable } from '../../table/catalog/attachments.ts';
import type { Catalog } from '../../table/catalog/catalog.ts';
import type { DefinedState } from '../../table/log/dataset-log.ts';
import { describeSidecars } from '../sidecar-files.ts';
import { STRATUM_COLUMNS, STRATUM_KEPT } from './columns.ts';
import type { SampleReader } from './sample-rows.ts';
import { weighAggregates } from './weigh.ts';

/** Has a query read a sample. An estimate brings its own weights, so `isWeighed` is false for it. */
export class SampleScan implements ScanReplacement {
  readonly stats: ScanReplacement['stats'];

  constructor(
    private readonly reader: SampleReader,
    readonly sample: Sample,
    readonly isWeighed: boolean,
  ) {
    this.stats = { approximate: true, sample: sample.name };
  }

  /** Weights rest on the size of each stratum in the whole table, so nothing is pruned. */
  sql(op: Operation, { snapshot, columns }: Relation): Promise<string> {
    return this.reader.sql(op, snapshot.state, this.sample, columns);
  }

  emptySql(relation: Relation): string {
    const hidden = STRATUM_COLUMNS.filter((column) => relation.columns.includes(column));
    return emptyTable(relation, hidden);
  }

  explain(state: DefinedState): string {
    return describeSidecars(state, this.sample);
  }
}

export const scanOf = ({ replacement }: Relation): SampleScan | undefined =>
  replacement instanceof SampleScan ? replacement : undefined;

/** Only a SELECT that names them sees a sample's hidden columns, or a star would show them. */
function strataShown({ scopes }: Select, { tables }: Relation): readonly Column[] {
  const parts = tables.flatMap((table) => ownExpressions(scopes.places.get(table)?.select ?? {}));
  return parts.some(({ column_names: path }) => path?.at(-1) === STRATUM_KEPT.name) ? STRATUM_COLUMNS : [];
}

export class SampleScans implements ScanReplacer {
  constructor(
    private readonly catalog: Catalog,
    private readonly reader: SampleReader,
  ) {}

  async resolve(name: DatasetName, table: TableRef, refusal: unknown) {
    if (!(refusal instanceof IsSampleTable)) return undefined;
    const found = await this.catalog.attachments.find('sample', name);
    if (!found) throw this.catalog.missing(name);
    if (table.at_clause)
      throw invalid(`a sample table has no history; query ${found.log.label} with AT and WITH ERROR`);
    return { ...found, replacement: new SampleScan(this.reader, found.attachment, true) };
  }

  async replace(start: Plan, replan: (sql: string) => Promise<Plan>): Promise<Plan> {
    const { session, select, relations } = start;
    if (!relations.some(scanOf)) return start;
    const tables = relations.flatMap((relation) => (scanOf(relation)?.isWeighed ? relation.tables : []));
    const weighted =
      tables.length > 0 &&
      (await weighAggregates(session.duckdb, select, tables, columnNames(select, relations).map(sqlFold)));
    const plan = weighted ? await replan(weighted) : start;
    const withStrata = (relation: PrunedRelation): PrunedRelation =>
      scanOf(relation)
        ? { ...relation, columns: [...relation.columns, ...strataShown(plan.select, relation)] }
        : relation;
    return { ...plan, relations: plan.relations.map(withStrata) };
  }
}
