// Clients that read one commit in parallel. Each works out its own part, so the server remembers nothing between them.
import { z } from 'zod';
import { invalid } from '../../common/errors.ts';
import type { Split } from '../../engine/database.ts';
import type { PrunedRelation, Relation } from '../plan.ts';
import { matching } from '../prune/partition-search.ts';
import { planSplits } from './splits.ts';

export const splitSchema = z
  .strictObject({ commit: z.int().min(0), index: z.int().min(0), count: z.int().min(1).max(10_000) })
  .refine(({ index, count }) => index < count, 'index must be below count');

/** A table with no history can be read this way too, until vacuum has come. */
export async function atSplitCommit(relations: readonly Relation[], { commit }: Split): Promise<Relation[]> {
  const [relation, other] = relations;
  if (!relation?.log || other || relation.sample || relation.tables.length > 1)
    throw invalid('a split is of a SELECT that reads one table');
  const snapshot =
    relation.snapshot.commit === commit ? relation.snapshot : await relation.log.asOf({ commit, pastHistory: true });
  return [{ ...relation, snapshot, isGiven: true }];
}

export function withSplit(relation: PrunedRelation, { index, count }: Split): PrunedRelation {
  const {
    snapshot: { state },
    predicate,
    columns,
  } = relation;
  const sizes = { workers: count, workerBytes: 1, workerMaxBytes: Infinity };
  const shares = planSplits(state, matching(state.definition, predicate), new Set(columns.map(({ id }) => id)), sizes);
  // What is too small to cut is all in the first.
  return { ...relation, share: shares.length === 0 && index === 0 ? undefined : (shares[index] ?? {}) };
}
