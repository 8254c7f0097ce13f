// Gives each relation the predicate that its rows must meet. It looks at the partition index alone, and reads no data.

import { conditionFor } from '../../sql/conditions.ts';
import { type Bound, MATCH_ALL, type PrunedRelation } from '../plan.ts';
import type { Session } from '../session.ts';
import { Constants } from './constants.ts';
import { PredicateBuilder } from './predicate.ts';

/** A relation that already has a replacement is read whole, and so is every one of a query that takes no shortcut. */
export async function prune(
  session: Session,
  { select, relations, isColumn }: Bound,
  isOn = true,
): Promise<PrunedRelation[]> {
  const constants = new Constants(session, isColumn);
  const builders = relations.map((relation) => {
    const { snapshot, tables, replacement, isZoned } = relation;
    if (!isOn || isZoned || replacement) return () => ({ ...relation, predicate: MATCH_ALL });
    const builder = new PredicateBuilder(snapshot.state, constants, isColumn);
    const parts = tables.map((table) => conditionFor(table, select.scopes, isColumn));
    return () => ({ ...relation, predicate: builder.build({ kind: 'or', parts }) });
  });
  const first = builders.map((build) => build());
  if (!constants.unsettled) return first;
  // If DuckDB cannot work one out, the query itself will say why, or has no need to.
  return constants.settle().then(
    () => builders.map((build) => build()),
    () => first,
  );
}
