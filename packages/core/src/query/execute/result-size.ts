// DuckDB plans a query twice to stream it, which doubles the time of a small one. But its memory limit does not cover a
// result that it holds whole, so only a query that cannot give much may do without a stream.
import { isKnownNode } from '../../sql/known.ts';
import type { Select } from '../../sql/select.ts';
import { constantText, type Expression, ownExpressions } from '../../sql/tree.ts';

/** As many as a stream holds at a time. */
const BATCH_ROWS = 2048;
/** As many short groups take a few megabytes. */
const GROUPED_ROWS = 262_144;

/** Each gives one number, or one of its values. */
const REDUCES = /^(count|count_star|count_if|sum|avg|min|max|stddev|variance|median|approx_count_distinct)$/;

const reduces = ({ class: kind, function_name: name = '' }: Expression): boolean =>
  kind === 'FUNCTION' && REDUCES.test(name);

/** `inputRows` is the most that its tables give. */
export function givesLittle({ root, expressions }: Select, inputRows: number): boolean {
  const last = root.modifiers?.at(-1);
  const limit = last?.type === 'LIMIT_MODIFIER' ? last.limit : undefined;
  if (limit?.value?.type.id === 'INTEGER' && Number(constantText(limit)) <= BATCH_ROWS) return true;
  const readsOneTable =
    root.from_table?.type === 'BASE_TABLE' && !root.cte_map?.map?.length && (root.group_sets?.length ?? 0) <= 1;
  if (expressions.some(({ function_name: name = '' }) => /^(unnest|unlist)$/.test(name))) return false;
  if (readsOneTable && inputRows <= BATCH_ROWS && expressions.every(isKnownNode)) return true;
  const items = ownExpressions(root.select_list ?? []);
  if (!items.some(reduces)) return false;
  if (!root.group_sets?.length && root.aggregate_handling !== 'FORCE_AGGREGATES') return true;
  return readsOneTable && inputRows <= GROUPED_ROWS;
}
