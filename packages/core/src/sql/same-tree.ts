import { constant, type Expression, isBlank, type QueryNode, type TableRef } from './tree.ts';

/** DuckDB writes a VALUES list in a FROM as a subquery that selects all of it, and reads `true` as a cast of text. */
function unwrapped(node: object): object {
  const { class: kind, value } = node as Expression;
  if (kind === 'CONSTANT' && value?.type.id === 'BOOLEAN' && !value.is_null)
    return { class: 'CAST', type: 'OPERATOR_CAST', child: constant(value.value ? 't' : 'f'), cast_type: value.type };
  const { type, subquery, alias } = node as TableRef;
  const inner = type === 'SUBQUERY' && alias === 'valueslist' ? subquery?.node.from_table : undefined;
  return inner?.type === 'EXPRESSION_LIST' ? inner : node;
}

/** Writing grouping sets out may renumber their keys, so the keys are compared as JSON, where field order counts. */
function withSetsSpelt(node: object): object {
  const { group_sets: sets, group_expressions: keys = [] } = node as QueryNode;
  if (!sets || sets.length < 2) return node;
  const spelling = (key: Expression | undefined): string =>
    JSON.stringify(key, (name, value) =>
      name === 'query_location' ? undefined : typeof value === 'object' && value ? unwrapped(value) : value,
    );
  const spelt = sets.map((set) => set.map((index) => spelling(keys[index])).sort());
  return { ...node, group_sets: spelt, group_expressions: undefined };
}

/** Whether two syntax trees say the same, wherever they stand in their texts. */
export function sameTree(a: unknown, b: unknown): boolean {
  if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null)
    return a === b || (isBlank(a) && isBlank(b));
  if (Array.isArray(a) || Array.isArray(b)) {
    const [x, y] = [a, b] as [unknown[], unknown[]];
    return x.length === y.length && x.every((item, index) => sameTree(item, y[index]));
  }
  const [x, y] = [withSetsSpelt(unwrapped(a)), withSetsSpelt(unwrapped(b))];
  const agrees = (key: string): boolean =>
    key === 'query_location' || sameTree(Reflect.get(x, key), Reflect.get(y, key));
  return Object.keys(x).every(agrees) && Object.keys(y).every((key) => key in x || agrees(key));
}
