import type { DuckDB } from '../duckdb/duckdb.ts';
import { namesToKeep } from './column-names.ts';
import { renderQuery } from './render.ts';
import { aliasOf } from './scopes.ts';
import { type Select, versionsAsCommits } from './select.ts';
import { type Expression, isExpression, type QueryNode, type TableRef } from './tree.ts';

export interface Changes {
  /** The query's tree, where the caller has changed a copy of it. */
  readonly root?: QueryNode;
  /** SQL text to stand in the place of expressions and tables. */
  readonly texts: ReadonlyMap<Expression | TableRef, string>;
  /** Other values for fields of a node. */
  readonly fields?: ReadonlyMap<object, object>;
  /** Writes AT (COMMIT => n) as a user would, for text that is planned afresh. */
  readonly asWritten?: boolean;
}

export const columnRef = (...path: string[]): Expression => ({
  class: 'COLUMN_REF',
  type: 'COLUMN_REF',
  column_names: path,
});

/** A column to append to a SELECT, under a name that shadows none of the user's. */
export const addedItem = (name: string): Expression => ({ ...columnRef(name), alias: `\x01${name}` });

/** The SQL of a query with some of its parts replaced. Its columns keep their names. Throws `Unwritable`. */
export async function splice(duckdb: DuckDB, select: Select, changes: Changes): Promise<string> {
  const { root = select.root, texts, fields, asWritten } = changes;
  // A bare column keeps its name, unless it is itself replaced. Any other item may be spelt otherwise once it is written.
  const names = await namesToKeep(duckdb, select, root, (part) => texts.has(part) || !part.column_names);
  const slots = new Map([...texts.keys()].map((part, index) => [part, `\x01slot${index}`]));
  const rendered = await renderQuery(duckdb, root, (node) => {
    const part = node as Expression | TableRef;
    const alias = names.get(part as Expression) ?? part.alias;
    const slot = slots.get(part);
    if (slot === undefined) return { ...part, ...(alias && { alias }), ...fields?.get(part) };
    if (isExpression(part)) return { ...columnRef(slot), alias };
    const { column_name_alias, sample } = part;
    return { type: 'BASE_TABLE', table_name: slot, alias: aliasOf(part), column_name_alias, sample };
  });
  const fillings = [...texts.values()];
  const sql = rendered.replace(new RegExp(`"${'\x01'}slot(\\d+)"`, 'g'), (slot, index) => {
    const text = fillings[Number(index)];
    return text === undefined ? slot : `(${text})`;
  });
  return asWritten ? versionsAsCommits(sql) : sql;
}
