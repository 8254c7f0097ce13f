// Proves from the syntax alone that a query casts no text with an offset to a timestamp. Most queries pass, and DuckDB's
// binder is asked only about the others.

import { calledName, isKnownNode } from '../../../sql/known.ts';
import { CLOCKS } from '../../../sql/known-functions.ts';
import type { Select } from '../../../sql/select.ts';
import { type Expression, selectItems, sqlFold } from '../../../sql/tree.ts';
import { JSON_TEXT, type Kinds, PLAIN_TEXT, TEXT, TIME, valuesIn } from './kinds.ts';
import { comparesTuples } from './tuples.ts';
import { holdsType, TIMESTAMP_IDS } from './types.ts';

const isMixed = (kinds: number): boolean => (kinds & TIME) !== 0 && (kinds & (TEXT | JSON_TEXT)) !== 0;

const isGiven = ({ class: kind }: Expression): boolean => kind === 'CONSTANT' || kind === 'PARAMETER';

function mayCastOperand(node: Expression, kinds: Kinds): boolean {
  if (isGiven(node) || node.column_names || node.cast_type) return false;
  const name = calledName(node) ?? '';
  if (!isKnownNode(node) && !CLOCKS.has(name)) return kinds.unknown !== 0;
  const operands = valuesIn(node);
  // Even a `Z` is lost where a timestamp in a row is compared as text.
  if (comparesTuples(node) && operands.some(kinds.mayBeTime) && kinds.ofAll(operands) & PLAIN_TEXT) return true;
  if (kinds.ofAll(operands) & JSON_TEXT) return true;
  if (node.function_name !== undefined) {
    // A function that takes a time reads a literal as one, with no other time beside it.
    if (kinds.ofAll(operands.filter(isGiven)) & TEXT) return true;
    // No other function casts a column's text.
    if (!/^(nullif|lag|lead)$/.test(name)) return false;
  }
  if (node.subquery && kinds.ofAll(operands.filter(isGiven)) & TEXT) return true;
  const times = operands.filter(kinds.mayBeTime);
  return operands.some((operand) => kinds.mayBeText(operand) && times.some((time) => time !== operand));
}

/** The columns of a USING, a VALUES list or a recursive CTE are cast with no expression to show it. */
function mayCastColumn({ scopes, root }: Select, kinds: Kinds): boolean {
  const tables = [...scopes.places.keys()];
  const isNatural = tables.some((table) => table.ref_type === 'NATURAL');
  const merged = isNatural ? kinds.names : tables.flatMap(({ using_columns: names = [] }) => names.map(sqlFold));
  if ((isNatural && kinds.renames) || merged.some((name) => isMixed(kinds.ofName(name)))) return true;
  const cells = tables.flatMap(({ values = [] }) => values.flat());
  return isMixed(kinds.ofAll(scopes.recurses ? [...cells, ...selectItems(root)] : cells));
}

/** Whether DuckDB may cast text to a timestamp where the query does not say so. */
export const mayCastUnasked = (select: Select, kinds: Kinds): boolean =>
  kinds.hasTimes && (select.expressions.some((node) => mayCastOperand(node, kinds)) || mayCastColumn(select, kinds));

/** Whether it may do so anywhere. */
export const mayCastText = (select: Select, kinds: Kinds): boolean =>
  select.expressions.some(
    ({ cast_type: type, child }) => child && holdsType(type, TIMESTAMP_IDS) && kinds.mayBeText(child),
  ) || mayCastUnasked(select, kinds);
