// Tells when two queries are the same one, and when the same one must give the same answer.

import { isKnownNode } from '../../sql/known.ts';
import { CLOCK_WORD } from '../../sql/known-functions.ts';
import { parameterToJson } from '../../sql/parameter-json.ts';
import type { Select } from '../../sql/select.ts';
import { childrenOf, type Expression } from '../../sql/tree.ts';
import type { QueryOptions } from '../options.ts';

const stable = new WeakMap<Select, boolean>();

const hasSample = (node: object): boolean => 'sample' in node || childrenOf(node).some(hasSample);

/** Whether the same rows always give the same answer. */
export function isStable(select: Select): boolean {
  const isSteady = (node: Expression): boolean =>
    isKnownNode(node) && !CLOCK_WORD.test(node.column_names?.join() ?? '');
  if (!stable.has(select)) stable.set(select, select.expressions.every(isSteady) && !hasSample(select.root));
  return stable.get(select) === true;
}

/** What identifies a query, whatever the commit. Undefined if none of its work may be reused. */
export function fingerprintOf(sql: string, options: QueryOptions): string | undefined {
  const { cache, columnsOnly, pinned, split, locate, database, version, params = [] } = options;
  if (cache === false || columnsOnly || pinned || split || locate) return undefined;
  try {
    return `${JSON.stringify([database, version])} ${parameterToJson(params, 'params')} ${sql}`;
  } catch {
    // Binding names the parameter that is at fault, if the query uses it.
    return undefined;
  }
}
