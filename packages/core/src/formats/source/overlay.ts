import type { SourceTable } from './input.ts';

/**
 * The table with some of its members replaced. It is a view and not a copy, since a reader may change its `sql` and
 * add to its `notes` until the write ends.
 */
export function overlaid(table: SourceTable, members: Partial<SourceTable>): SourceTable {
  const owner = (key: string | symbol): object => (Object.hasOwn(members, key) ? members : table);
  return new Proxy(table, {
    get(_, key) {
      const value: unknown = Reflect.get(owner(key), key);
      return typeof value === 'function' ? value.bind(owner(key)) : value;
    },
    set: (_, key, value) => Reflect.set(owner(key), key, value),
  });
}

export const withLeadingNotes = (table: SourceTable, notes: readonly string[]): SourceTable =>
  overlaid(table, {
    get notes() {
      return [...notes, ...(table.notes ?? [])];
    },
  });
