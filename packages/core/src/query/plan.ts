// What the stages of a query hand to one another. Planning reads no rows: a replacement fetches its own when the plan runs.
import { present } from '../common/errors.ts';
import type { RowRange } from '../common/ranges.ts';
import { identifier } from '../duckdb/sql-text.ts';
import type { QueryStats } from '../formats/results/result.ts';
import type { Column } from '../schema/definition.ts';
import { type DatasetName, foldCase, formatDatasetName, type NameDefaults, parseDatasetName } from '../schema/names.ts';
import type { ValueSet } from '../schema/value-set.ts';
import type { IsColumn } from '../sql/conditions.ts';
import type { Select } from '../sql/select.ts';
import type { Expression, TableRef } from '../sql/tree.ts';
import type { Operation } from '../storage/operation.ts';
import type { Snapshot } from '../table/log/checkpoints.ts';
import type { DatasetLog, DefinedState, OpenDataset } from '../table/log/dataset-log.ts';
import type { Session } from './session.ts';

/** The rows of one split: ranges by file id. A group of small batches goes whole, under the id of its first. */
export type SplitRanges = Readonly<Record<string, readonly RowRange[] | 'all'>>;

/** What a query reads in the place of a table's rows: a projection, a sample, or partial aggregates. */
export interface ScanReplacement {
  /** Fetches what it needs. Unless `exact`, superseded rows that cannot match may be among what it reads. */
  sql(op: Operation, relation: PrunedRelation, exact: boolean): Promise<string>;
  /** All its columns, and no rows. */
  emptySql(relation: Relation): string;
  /** A line for EXPLAIN. */
  explain?(state: DefinedState): string;
  readonly stats?: Pick<QueryStats, 'projection' | 'sample' | 'approximate'>;
}

/** A dataset version at one commit. */
export interface Pinned {
  readonly label: string;
  readonly dataset: DatasetName;
  readonly log?: DatasetLog;
  readonly snapshot: Snapshot<DefinedState>;
  /** Only these rows are read. */
  readonly split?: SplitRanges;
  /** The caller chose this state, so no worker can be asked for it. */
  readonly isGiven?: boolean;
  readonly replacement?: ScanReplacement;
}

export const pinKey = (name: DatasetName): string => foldCase(formatDatasetName(name));

export const pinnedAt = (log: DatasetLog, snapshot: Snapshot<DefinedState>): Pinned => ({
  label: log.label,
  dataset: log.dataset,
  log,
  snapshot,
});

/** How generated SQL names a dataset version. */
export const tableSql = ({ database, name, version }: DatasetName): string =>
  `${identifier(database)}.${identifier(`${name}@${version}`)}`;

export const nameOf = (table: TableRef, defaults: NameDefaults): DatasetName =>
  parseDatasetName([table.catalog_name, table.schema_name, table.table_name].filter(Boolean).join('.'), defaults);

/** One CTE that stands for a dataset, wherever the query reads it at one commit. */
export interface Relation extends Pinned {
  readonly name: string;
  readonly tables: readonly TableRef[];
  /** Those that the query can see. */
  readonly columns: readonly Column[];
  /** It also shows the `LOCATORS` and, if it has them, row ids. */
  readonly located: boolean;
  /** The query sees its timestamps as TIMESTAMPTZ, and takes no shortcut. */
  readonly isZoned?: boolean;
}

/** A column's value is in a set. With `of`, it is that function of the column, which only such a key can tell. */
export interface Atom {
  readonly kind: 'atom';
  readonly column: Column;
  readonly of?: 'monthOfYear';
  readonly values: ValueSet;
  /** The SQL it came from, for EXPLAIN. */
  readonly sources: readonly { readonly expression: Expression; readonly negated: boolean }[];
}

export type Predicate = Atom | { readonly kind: 'and' | 'or'; readonly parts: readonly Predicate[] };

export const MATCH_ALL: Predicate = { kind: 'and', parts: [] };

export const matchesAll = (predicate: Predicate): boolean => predicate.kind === 'and' && predicate.parts.length === 0;

export interface PrunedRelation extends Relation {
  readonly predicate: Predicate;
}

/** A query whose names have been resolved. */
export interface Bound<R extends Relation = Relation> {
  readonly select: Select;
  readonly relations: readonly R[];
  readonly isColumn: IsColumn;
}

export interface Plan extends Bound<PrunedRelation> {
  readonly session: Session;
  /** The same query with no shortcut, to run if this one fails. */
  readonly fallback?: Plan;
}

/** How a feature has queries read something other than a table's rows. */
export interface ScanReplacer {
  /** The table behind a name that the catalog has refused with this error, if the name is the feature's. */
  resolve?(
    name: DatasetName,
    table: TableRef,
    refusal: unknown,
  ): Promise<(OpenDataset & { replacement: ScanReplacement }) | undefined>;
  /** The plan with its replacements, or as it was. `replan` plans a rewritten text at the same commits. */
  replace(plan: Plan, replan: (sql: string) => Promise<Plan>): Promise<Plan>;
}

/** The same relations in a rewritten query, which names its tables in the same order. */
export function relationsIn<T extends Relation>(
  rewritten: Select,
  { select, relations }: { readonly select: Select; readonly relations: readonly T[] },
): T[] {
  const same = (table: TableRef): TableRef => present(rewritten.scopes.datasets[select.scopes.datasets.indexOf(table)]);
  return relations.map((relation) => ({ ...relation, tables: relation.tables.map(same) }));
}

/** The plan with one relation replaced. `select` is the query, if it was rewritten for that. */
export function withReplacement(plan: Plan, name: string, replacement: ScanReplacement, select = plan.select): Plan {
  const relations = relationsIn(select, plan).map((each) => (each.name === name ? { ...each, replacement } : each));
  return { ...plan, select, relations };
}

/** One of the parts in which clients read a commit in parallel. Each works out its own, so the server keeps no state. */
export interface Split {
  commit: number;
  /** From 0. */
  index: number;
  count: number;
}
