// Lists, structs and maps as JSON text. DuckDB's `to_json` is used for the parts that it writes exactly.
import { type DuckDBType, DuckDBTypeId } from '@duckdb/node-api';
import { literal } from '../../duckdb/sql-text.ts';
import type { Reading } from './reading.ts';

/** A column of the file, with the names of the groups that it lies in and its own. */
export interface NestedLeaf {
  readonly reading: Reading;
  readonly path: readonly string[];
}

/** Gives SQL for a value's JSON, which is NULL for NULL. */
type Writer = (value: string) => string;

const toJson: Writer = (value) => `CAST(to_json(${value}) AS VARCHAR)`;
const orNull = (writer: Writer | undefined, value: string): string => `coalesce(${(writer ?? toJson)(value)}, 'null')`;

const joined = (open: string, list: string, name: string, item: string, close: string): string =>
  `CASE WHEN ${list} IS NOT NULL
    THEN '${open}' || coalesce(array_to_string(list_transform(${list}, lambda ${name}: ${item}), ','), '') || '${close}' END`;

export const isNestedType = ({ typeId }: DuckDBType): boolean =>
  typeId === DuckDBTypeId.LIST || typeId === DuckDBTypeId.STRUCT || typeId === DuckDBTypeId.MAP;

/** Takes the type's leaves from the front of `leaves`. Undefined means that `to_json` does. */
function writerOf(type: DuckDBType, leaves: NestedLeaf[], depth: number): Writer | undefined {
  const item = `item${depth}`;
  switch (type.typeId) {
    case DuckDBTypeId.LIST: {
      const inner = writerOf(type.valueType, leaves, depth + 1);
      return inner && ((value) => joined('[', value, item, orNull(inner, item), ']'));
    }
    case DuckDBTypeId.MAP: {
      const [key, inner] = [type.keyType, type.valueType].map((part) => writerOf(part, leaves, depth + 1));
      if (!key && !inner) return undefined;
      const json = orNull(key, `${item}['key']`);
      const entry = `CASE WHEN starts_with(${json}, '"') THEN ${json} ELSE ${toJson(json)} END || ':' || ${orNull(inner, `${item}['value']`)}`;
      return (value) => joined('{', `map_entries(${value})`, item, entry, '}');
    }
    case DuckDBTypeId.STRUCT: {
      const entries = type.entryNames.map((given, index) => {
        // DuckDB adds a number to a name that differs from another only in case.
        const name = leaves[0]?.path.includes(given) ? given : given.replace(/_\d+$/, '');
        return { name, given, inner: writerOf(type.entryTypes[index] as DuckDBType, leaves, depth + 1) };
      });
      if (entries.every(({ name, given, inner }) => !inner && name === given)) return undefined;
      return (value) => {
        const members = entries.map(({ name, inner }, index) => {
          const key = literal(`${index > 0 ? ',' : ''}${JSON.stringify(name)}:`);
          return `${key}, ${orNull(inner, `struct_extract_at(${value}, ${index + 1})`)}`;
        });
        return `CASE WHEN ${value} IS NOT NULL THEN concat('{', ${members}, '}') END`;
      };
    }
    default: {
      const leaf = leaves.shift();
      if (!leaf) throw new Error('its columns do not match its schema');
      const { read, json } = leaf.reading;
      return read || json ? (value) => (json ?? toJson)(read?.(value, true) ?? value) : undefined;
    }
  }
}

export function nestedReading(type: DuckDBType, leaves: readonly NestedLeaf[]): Reading {
  const left = [...leaves];
  const read = writerOf(type, left, 0);
  if (left.length > 0) throw new Error('its columns do not match its schema');
  return read ? { type: 'VARCHAR', read } : {};
}
