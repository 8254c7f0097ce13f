// Pure: turns the tables that a query names, once each is pinned, into the relations that it reads.

import { storedColumns } from '../../schema/definition.ts';
import type { IsColumn } from '../../sql/conditions.ts';
import { CLOCK_NAMES } from '../../sql/known-functions.ts';
import type { Select } from '../../sql/select.ts';
import { sqlFold, type TableRef } from '../../sql/tree.ts';
import type { Pinned, Relation } from '../plan.ts';

// Filo's own relations start with "#".
const keepsItsName = (select: Select, { schema_name, at_clause, table_name: name = '' }: TableRef): boolean =>
  !schema_name && !at_clause && !name.startsWith('#') && !select.scopes.cteNames.has(sqlFold(name));

/** `pinned` follows the query's datasets. With `locate`, the table in the outermost FROM is `located`. */
export function relationsOf(select: Select, pinned: readonly Pinned[], locate = false): Relation[] {
  const relations: (Relation & { tables: TableRef[] })[] = [];
  for (const [index, table] of select.scopes.datasets.entries()) {
    const pin = pinned[index] as Pinned;
    const located = locate && table === select.root.from_table;
    // Keeping the name leaves the text alone, and with it DuckDB's messages and default column names.
    const name =
      !located && !pin.replacement && keepsItsName(select, table)
        ? sqlFold(table.table_name ?? '')
        : `#${located ? 'target' : pin.replacement ? index : pinned.indexOf(pin)}`;
    relations.find((relation) => relation.name === name)?.tables.push(table) ??
      relations.push({ ...pin, name, located, tables: [table], columns: [] });
  }
  return relations.map((relation) => {
    const { located, tables, snapshot } = relation;
    const all = located ? storedColumns(snapshot.state.definition) : snapshot.state.definition.columns;
    const columns = all.filter(({ name }) => tables.some((table) => select.columns.includes(table, name)));
    return { ...relation, columns };
  });
}

/** Of the datasets' columns, and of those that the query makes. */
export const columnNames = (select: Select, relations: readonly Relation[]): string[] => [
  ...relations.flatMap(({ snapshot }) => snapshot.state.definition.columns.map(({ name }) => name)),
  ...select.expressions.map(({ alias }) => alias ?? ''),
];

/** The parser takes keywords such as `current_date` for columns. */
export function columnTest(select: Select, relations: readonly Relation[]): IsColumn {
  const names = columnNames(select, relations);
  const isKeyword = (path: readonly string[]): boolean =>
    path.length === 1 && CLOCK_NAMES.test(path[0] ?? '') && !names.some((name) => CLOCK_NAMES.test(name));
  return ({ column_names: path }) => path !== undefined && !isKeyword(path);
}
