import type { DuckDB } from '../duckdb/duckdb.ts';
import { present } from '../errors.ts';
import { aliasOf } from './scopes.ts';
import {
  childrenOf,
  type Expression,
  expressionsIn,
  isExpression,
  ownExpressions,
  type QueryNode,
  renderExpressions,
  renderQuery,
  type TableRef,
} from './tree.ts';

export interface Changes {
  /** SQL text to stand in the place of expressions and tables. */
  readonly texts: ReadonlyMap<Expression | TableRef, string>;
  /** Other values for fields of a node. */
  readonly fields?: ReadonlyMap<object, object>;
  /** Names for columns, where those that the tree gives are not exact enough: they spell some types otherwise. */
  readonly names?: ReadonlyMap<object, string>;
  /** Writes AT (COMMIT => n) as a user would, for text that is planned afresh. */
  readonly asWritten?: boolean;
}

export const columnRef = (name: string): Expression => ({
  class: 'COLUMN_REF',
  type: 'COLUMN_REF',
  column_names: [name],
});

/** A column to append to a SELECT, under a name that shadows none of the user's. */
export const addedItem = (name: string): Expression => ({ ...columnRef(name), alias: `\x01${name}` });

function selectItems(node: object): Expression[] {
  return [...((node as QueryNode).select_list ?? []), ...childrenOf(node).flatMap(selectItems)];
}

/** A column without an alias is named after its expression, so one that changes needs its old name for an alias. */
export async function namesToKeep(
  duckdb: DuckDB,
  root: QueryNode,
  changes: (part: Expression) => boolean,
): Promise<Map<object, string>> {
  const items = selectItems(root).filter(
    (item) =>
      !item.alias && expressionsIn(item).some(changes) && !ownExpressions(item).some((part) => part.class === 'STAR'),
  );
  const names = await renderExpressions(duckdb, items, undefined, true);
  return new Map(items.map((item, index) => [item, item.column_names?.at(-1) ?? present(names[index])]));
}

/** The SQL of a query with some of its parts replaced. Its columns keep their names. */
export async function splice(
  duckdb: DuckDB,
  root: QueryNode,
  { texts, fields, names: given, asWritten }: Changes,
): Promise<string> {
  const names = given ?? (await namesToKeep(duckdb, root, (part) => texts.has(part)));
  const parts = [...texts.keys()];
  const rendered = await renderQuery(duckdb, root, (node) => {
    const part = node as Expression | TableRef;
    const alias = names.get(part) ?? part.alias;
    if (texts.has(part)) {
      const slot = `\x01slot${parts.indexOf(part)}`;
      return isExpression(part)
        ? { ...columnRef(slot), alias }
        : {
            type: 'BASE_TABLE',
            table_name: slot,
            alias: aliasOf(part),
            column_name_alias: part.column_name_alias,
            sample: part.sample,
          };
    }
    if (asWritten && 'unit' in node && node.unit === 'VERSION') return { ...node, unit: 'COMMIT' };
    return names.has(part) || fields?.has(part) ? { ...part, ...(alias && { alias }), ...fields?.get(part) } : part;
  });
  return rendered.replace(new RegExp(`"${'\x01'}slot(\\d+)"`, 'g'), (slot, index) => {
    const part = parts[Number(index)];
    return part ? `(${texts.get(part)})` : slot;
  });
}
