import { present } from '../common/errors.ts';
import type { Column } from '../schema/definition.ts';
import type { IsColumn } from '../sql/conditions.ts';
import type { Select } from '../sql/select.ts';
import type { TableRef } from '../sql/tree.ts';
import type { Cover } from './aggregates/partial-rows.ts';
import type { Pinned } from './bind/pins.ts';
import type { Predicate } from './prune/prune.ts';
import type { Session } from './session.ts';

/** One CTE that stands for a dataset, wherever the query reads it at one commit. */
export interface Relation extends Pinned {
  readonly name: string;
  readonly tables: readonly TableRef[];
  readonly located: boolean;
  /** The query reads this projection instead of the rows. */
  readonly cover?: Cover;
  /** The query sees its timestamps as TIMESTAMPTZ, and takes no shortcut. */
  readonly isZoned?: boolean;
}

export interface PrunedRelation extends Relation {
  readonly columns: readonly Column[];
  readonly predicate: Predicate;
}

export interface Plan {
  readonly session: Session;
  readonly select: Select;
  readonly relations: readonly PrunedRelation[];
  readonly isColumn: IsColumn;
  /** The same query with no projection. */
  readonly uncovered?: Plan;
}

/** The same relations in a rewritten query, which names its tables in the same order. */
export function relationsIn<T extends Relation>(
  rewritten: Select,
  { select, relations }: { readonly select: Select; readonly relations: readonly T[] },
): T[] {
  const same = (table: TableRef): TableRef => present(rewritten.scopes.datasets[select.scopes.datasets.indexOf(table)]);
  return relations.map((relation) => ({ ...relation, tables: relation.tables.map(same) }));
}
