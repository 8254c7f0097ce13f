// Postgres's catalog functions, each as the SQL that takes the place of a call.
import { identifier, literal, sameName } from '#core';
import { SERVER_VERSION } from '../settings.ts';
import { TYPES } from '../types.ts';
import type { Relation } from './relations.ts';
import { keyColumns, keyed, keyName, type View } from './tables.ts';

export interface Scope extends View {
  /** The database in which a bare name is looked for. */
  readonly schema: string;
  readonly user: string;
}

type Template = (args: readonly string[], scope: Scope) => string;

const nothing: Template = () => 'CAST(NULL AS VARCHAR)';
const quoted = (name: string): string => (/^[a-z_][a-z0-9_]*$/.test(name) ? name : identifier(name));
const keyList = (table: Relation): string[] => keyColumns(table).map(({ name }) => quoted(name));

function lookUp(key: string | undefined, pairs: readonly (readonly [number | string, string])[]): string {
  const cases = pairs.map(([each, value]) => `WHEN ${typeof each === 'string' ? literal(each) : each} THEN ${value}`);
  return cases.length > 0 ? `CASE ${key} ${cases.join(' ')} END` : 'CAST(NULL AS VARCHAR)';
}

const formatType: Template = ([oid, modifier = 'NULL']) => {
  const digits = `CASE WHEN ${modifier} > 4 THEN '(' || ((${modifier} - 4) >> 16) || ',' || ((${modifier} - 4) & 65535) || ')' ELSE '' END`;
  return lookUp(
    oid,
    Object.values(TYPES).flatMap((type) => [
      [type.oid, literal(type.title) + (type === TYPES.numeric ? ` || ${digits}` : '')] as const,
      [type.arrayOid, literal(`${type.title}[]`)] as const,
    ]),
  );
};

const indexDefinition: Template = ([oid, column = '0'], scope) =>
  lookUp(
    oid,
    keyed(scope).map((table) => {
      const whole = `CREATE UNIQUE INDEX ${quoted(keyName(table))} ON ${quoted(table.schema)}.${quoted(table.name)} USING btree (${keyList(table).join(', ')})`;
      return [table.oid + 1, `[${[whole, ...keyList(table)].map(literal)}][${column} + 1]`];
    }),
  );

const isVisible: Template = ([oid], { tables, schema }) =>
  `${oid} IN (${[0, ...tables.filter((table) => sameName(table.schema, schema)).flatMap((table) => [table.oid, table.oid + 1])]})`;

export const FUNCTIONS: Readonly<Record<string, Template>> = {
  version: () => literal(`PostgreSQL ${SERVER_VERSION} (Filo)`),
  current_database: (_, { database }) => literal(database),
  current_catalog: (_, { database }) => literal(database),
  current_schema: (_, { schema }) => literal(schema),
  current_schemas: ([implicit], { schema }) =>
    `CASE WHEN ${implicit} THEN ['pg_catalog', ${literal(schema)}] ELSE [${literal(schema)}] END`,
  current_user: (_, { user }) => literal(user),
  session_user: (_, { user }) => literal(user),
  current_setting: ([name], { settings }) =>
    lookUp(
      `lower(${name})`,
      settings.map(([each, value]) => [each.toLowerCase(), literal(value)]),
    ),
  format_type: formatType,
  pg_get_indexdef: indexDefinition,
  pg_get_constraintdef: ([oid], { tables }) =>
    lookUp(
      oid,
      tables.map((table) => [table.oid + 2, literal(`PRIMARY KEY (${keyList(table).join(', ')})`)]),
    ),
  pg_table_is_visible: isVisible,
  pg_get_userbyid: () => "'filo'",
  pg_encoding_to_char: () => "'UTF8'",
  pg_client_encoding: () => "'UTF8'",
  pg_backend_pid: () => '0',
  pg_is_in_recovery: () => 'false',
  array_upper: ([list]) => `len(${list})`,
  _pg_expandarray: ([list]) => `unnest(list_transform(${list}, lambda pg_x, pg_n: {x: pg_x, n: pg_n}))`,
  ...Object.fromEntries(
    ['table', 'schema', 'database', 'column', 'any_column'].map((what) => [`has_${what}_privilege`, () => 'true']),
  ),
  ...Object.fromEntries(['pg_type_is_visible', 'pg_function_is_visible'].map((name) => [name, () => 'true'])),
  ...Object.fromEntries(
    'pg_get_expr pg_get_partkeydef pg_get_viewdef pg_get_serial_sequence obj_description col_description shobj_description pg_size_pretty pg_database_size pg_table_size pg_relation_size pg_total_relation_size'
      .split(' ')
      .map((name) => [name, nothing]),
  ),
};

/** These may stand without brackets. */
export const KEYWORDS = /^(current_(schema|catalog|user)|session_user)$/;

/** The oid of the table that text such as `db.t` names. */
export function oidByName(text: string, { tables, schema }: Scope): number {
  const [name = '', inside = schema] = (text.match(/"(?:[^"]|"")*"|[^.]+/g) ?? [])
    .map((part) => part.replace(/^"|"$/g, '').replaceAll('""', '"'))
    .reverse();
  return tables.find((table) => sameName(table.name, name) && sameName(table.schema, inside))?.oid ?? 0;
}
