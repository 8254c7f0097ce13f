// The catalog's tables. Each lists its columns by kind, and a row gives only those that differ from the kind's default.
import { decimalParts, identifier, literal } from '#core';
import { modifierFor, TYPES, typeFor } from '../types.ts';
import { oidOf, type Relation, type Relations } from './relations.ts';

export interface View extends Relations {
  /** The database that the client connected to. */
  readonly database: string;
  readonly settings: readonly (readonly [string, string])[];
}

type Row = Readonly<Record<string, unknown>>;

const KINDS = {
  int: ['INTEGER', '0'],
  text: ['VARCHAR', "''"],
  bool: ['BOOLEAN', 'false'],
  ints: ['INTEGER[]', 'NULL'],
  texts: ['VARCHAR[]', 'NULL'],
  maybe: ['VARCHAR', 'NULL'],
  count: ['INTEGER', 'NULL'],
} as const;

interface Table extends Partial<Record<keyof typeof KINDS, string>> {
  rows?(view: View): Row[];
}

const OWNER = 10;
const PG_CATALOG = 11;
const [HEAP, BTREE] = [2, 403];

export const keyed = ({ tables }: View): Relation[] => tables.filter(({ key }) => key.length > 0);
export const keyName = ({ name }: Relation): string => `${name}_pkey`;
export const keyColumns = ({ key, columns }: Relation): Relation['columns'] =>
  key.flatMap((number) => columns[number - 1] ?? []);

const attributes = (attrelid: number, columns: Relation['columns']): Row[] =>
  columns.map(({ name, type }, index) => {
    const { oid, size } = typeFor(type);
    return {
      attrelid,
      attname: name,
      attnum: index + 1,
      atttypid: oid,
      attlen: size,
      atttypmod: modifierFor(type),
      attstorage: 'p',
      attislocal: true,
    };
  });

const naming = ({ database }: View, { schema, name }: Relation): Row => ({
  table_catalog: database,
  table_schema: schema,
  table_name: name,
});
const constraint = (view: View, table: Relation): Row => ({
  ...naming(view, table),
  constraint_catalog: view.database,
  constraint_schema: table.schema,
  constraint_name: keyName(table),
});
const NAMING = 'table_catalog table_schema table_name';
const CONSTRAINT = `constraint_catalog constraint_schema constraint_name ${NAMING}`;

export const TABLES: Readonly<Record<string, Table>> = {
  pg_namespace: {
    int: 'oid nspowner',
    text: 'nspname',
    texts: 'nspacl',
    rows: ({ schemas }) => [
      { oid: PG_CATALOG, nspname: 'pg_catalog', nspowner: OWNER },
      ...schemas.map((nspname) => ({ oid: oidOf(nspname), nspname, nspowner: OWNER })),
    ],
  },
  pg_database: {
    int: 'oid datdba encoding dattablespace datconnlimit',
    text: 'datname datcollate datctype datlocprovider',
    bool: 'datistemplate datallowconn',
    texts: 'datacl',
    maybe: 'daticulocale datlocale daticurules',
    rows: ({ schemas }) =>
      schemas.map((datname) => ({
        oid: oidOf(datname),
        datname,
        datdba: OWNER,
        encoding: 6,
        datcollate: 'C',
        datctype: 'C',
        datlocprovider: 'c',
        datallowconn: true,
        datconnlimit: -1,
      })),
  },
  pg_class: {
    int: 'oid relnamespace relowner relam reltype reloftype reltablespace reltoastrelid relchecks relnatts relpages reltuples',
    text: 'relname relkind relpersistence relreplident',
    bool: 'relhasindex relhasrules relhastriggers relhassubclass relrowsecurity relforcerowsecurity relispartition relisshared',
    texts: 'relacl reloptions',
    maybe: 'relpartbound',
    rows: ({ tables }) =>
      tables.flatMap((table) => {
        const { oid, schema, name, columns, key } = table;
        const both = {
          relnamespace: oidOf(schema),
          relowner: OWNER,
          relpersistence: 'p',
          relreplident: 'd',
          reltuples: -1,
        };
        const relhasindex = key.length > 0;
        const heap = { oid, relname: name, relkind: 'r', relam: HEAP, relnatts: columns.length, relhasindex };
        const index = { oid: oid + 1, relname: keyName(table), relkind: 'i', relam: BTREE, relnatts: key.length };
        return (relhasindex ? [heap, index] : [heap]).map((row) => ({ ...both, ...row }));
      }),
  },
  pg_attribute: {
    int: 'attrelid attnum atttypid attlen atttypmod attndims attcollation attinhcount',
    text: 'attname attidentity attgenerated attstorage attcompression',
    bool: 'attnotnull atthasdef attisdropped attislocal',
    count: 'attstattarget',
    texts: 'attacl attoptions attfdwoptions',
    rows: ({ tables }) =>
      tables.flatMap((table) => [
        ...attributes(table.oid, table.columns),
        ...attributes(table.oid + 1, keyColumns(table)),
      ]),
  },
  pg_type: {
    int: 'oid typnamespace typowner typlen typelem typarray typbasetype typtypmod typrelid typcollation typndims',
    text: 'typname typtype typcategory typdelim typinput typreceive',
    bool: 'typnotnull',
    maybe: 'typdefault',
    rows: () =>
      Object.values(TYPES).flatMap(({ oid, arrayOid, name, size, category }) => {
        const both = { typnamespace: PG_CATALOG, typowner: OWNER, typtype: 'b', typdelim: ',', typtypmod: -1 };
        const scalar = { oid, typname: name, typlen: size, typcategory: category, typarray: arrayOid };
        const array = { oid: arrayOid, typname: `_${name}`, typlen: -1, typcategory: 'A', typelem: oid };
        return [
          { ...both, ...scalar, typinput: `${name}in` },
          { ...both, ...array, typinput: 'array_in' },
        ];
      }),
  },
  pg_index: {
    int: 'indexrelid indrelid indnatts indnkeyatts',
    bool: 'indisprimary indisunique indisvalid indisready indisclustered indisreplident indnullsnotdistinct',
    ints: 'indkey indoption',
    maybe: 'indpred indexprs',
    rows: (view) =>
      keyed(view).map(({ oid, key }) => ({
        indexrelid: oid + 1,
        indrelid: oid,
        indnatts: key.length,
        indnkeyatts: key.length,
        indkey: key,
        indoption: key.map(() => 0),
        indisprimary: true,
        indisunique: true,
        indisvalid: true,
        indisready: true,
      })),
  },
  pg_constraint: {
    int: 'oid connamespace conrelid conindid confrelid conparentid contypid',
    text: 'conname contype confupdtype confdeltype confmatchtype',
    bool: 'condeferrable condeferred convalidated conperiod',
    ints: 'conkey confkey',
    rows: (view) =>
      keyed(view).map((table) => ({
        oid: table.oid + 2,
        connamespace: oidOf(table.schema),
        conrelid: table.oid,
        conindid: table.oid + 1,
        conname: keyName(table),
        contype: 'p',
        convalidated: true,
        conkey: table.key,
      })),
  },
  pg_am: {
    int: 'oid',
    text: 'amname amtype',
    rows: () => [
      { oid: HEAP, amname: 'heap', amtype: 't' },
      { oid: BTREE, amname: 'btree', amtype: 'i' },
    ],
  },
  pg_roles: {
    int: 'oid',
    text: 'rolname',
    bool: 'rolsuper rolcanlogin',
    rows: () => [{ oid: OWNER, rolname: 'filo', rolcanlogin: true }],
  },
  pg_settings: { text: 'name setting', rows: ({ settings }) => settings.map(([name, setting]) => ({ name, setting })) },
  pg_tables: {
    text: 'schemaname tablename tableowner',
    rows: ({ tables }) =>
      tables.map(({ schema, name }) => ({ schemaname: schema, tablename: name, tableowner: 'filo' })),
  },
  pg_attrdef: { int: 'oid adrelid adnum', maybe: 'adbin' },
  pg_collation: { int: 'oid collnamespace', text: 'collname' },
  pg_description: { int: 'objoid classoid objsubid', maybe: 'description' },
  pg_enum: { int: 'oid enumtypid enumsortorder', text: 'enumlabel' },
  pg_inherits: { int: 'inhrelid inhparent inhseqno', bool: 'inhdetachpending' },
  pg_matviews: { text: 'schemaname matviewname definition' },
  pg_proc: {
    int: 'oid pronamespace prorettype',
    text: 'proname prokind',
    ints: 'proargtypes proallargtypes',
    texts: 'proargnames proargmodes',
  },
  pg_tablespace: { int: 'oid', text: 'spcname', rows: () => [{ spcname: 'pg_default' }] },
  pg_views: { text: 'schemaname viewname definition' },
  'information_schema.schemata': {
    text: 'catalog_name schema_name',
    rows: ({ database, schemas }) => schemas.map((name) => ({ catalog_name: database, schema_name: name })),
  },
  'information_schema.tables': {
    text: `${NAMING} table_type`,
    rows: (view) => view.tables.map((table) => ({ ...naming(view, table), table_type: 'BASE TABLE' })),
  },
  'information_schema.views': { text: `${NAMING} view_definition` },
  'information_schema.columns': {
    text: `${NAMING} column_name data_type udt_name is_nullable`,
    int: 'ordinal_position',
    maybe: 'column_default',
    count: 'character_maximum_length numeric_precision numeric_scale datetime_precision',
    rows: (view) =>
      view.tables.flatMap((table) =>
        table.columns.map(({ name, type }, index) => {
          const [{ title, name: udt_name }, { precision, scale }] = [typeFor(type), decimalParts(type)];
          return {
            ...naming(view, table),
            column_name: name,
            ordinal_position: index + 1,
            data_type: title,
            udt_name,
            is_nullable: 'YES',
            numeric_precision: precision,
            numeric_scale: scale,
          };
        }),
      ),
  },
  'information_schema.table_constraints': {
    text: `${CONSTRAINT} constraint_type`,
    rows: (view) => keyed(view).map((table) => ({ ...constraint(view, table), constraint_type: 'PRIMARY KEY' })),
  },
  'information_schema.key_column_usage': {
    text: `${CONSTRAINT} column_name`,
    int: 'ordinal_position',
    rows: (view) =>
      keyed(view).flatMap((table) =>
        keyColumns(table).map(({ name }, index) => ({
          ...constraint(view, table),
          column_name: name,
          ordinal_position: index + 1,
        })),
      ),
  },
};

/** A SELECT of the table's rows, which travel as one JSON literal. */
export function tableSql(table: Table, view: View): string {
  const columns = Object.entries(KINDS).flatMap(([kind, [type, blank]]) =>
    (table[kind as keyof typeof KINDS]?.split(' ') ?? []).map((name) => ({ name, type, blank })),
  );
  const structure = JSON.stringify([Object.fromEntries(columns.map(({ name, type }) => [name, type]))]);
  const list = columns.map(({ name, blank }) => `coalesce(r.${identifier(name)}, ${blank}) AS ${identifier(name)}`);
  return `SELECT ${list} FROM unnest(from_json(${literal(JSON.stringify(table.rows?.(view) ?? []))}, ${literal(structure)})) t(r)`;
}
