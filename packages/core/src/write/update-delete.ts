import { invalid, present, shown } from '../common/errors.ts';
import type { Job } from '../context.ts';
import { functionKinds } from '../duckdb/functions.ts';
import { identifier, readParquet } from '../duckdb/sql-text.ts';
import type { SourceTable } from '../formats/source/input.ts';
import { typedRows, withInputFaults } from '../formats/values/typed-rows.ts';
import { flush } from '../maintenance/flush.ts';
import { pinKey, pinnedAt, tableSql } from '../query/bind/pins.ts';
import { asValuesOf, capture } from '../query/execute/capture.ts';
import type { QueryOptions } from '../query/prepare.ts';
import { LOCATORS } from '../query/relations-sql.ts';
import { keyRole, requireColumn } from '../schema/alter.ts';
import { type Column, type Definition, storedColumns } from '../schema/definition.ts';
import { qualifiers } from '../sql/redirect.ts';
import { Select } from '../sql/select.ts';
import type { Mutation } from '../sql/statement.ts';
import { applyEdits, tokenize } from '../sql/tokens.ts';
import { type Expression, expressionsIn, sqlFold } from '../sql/tree.ts';
import { storeSorted } from '../table/files/write-sorted.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import { refuseIfStream } from '../table/log/rules.ts';
import type { WriteResult } from './options.ts';
import { removeRows } from './remove-rows.ts';

const TARGET = identifier('\x01target');

function newValues(definition: Definition, { assignments }: Mutation): Map<Column, string> {
  const values = new Map<Column, string>();
  for (const { column: name, value } of assignments) {
    const column = requireColumn(definition, name);
    const role = keyRole(definition, column);
    if (role) throw invalid(`cannot update ${shown(column.name)}: it is ${role}; delete the row and write a new one`);
    if (values.has(column)) throw invalid(`${shown(column.name)} is set twice`);
    values.set(column, `(${value})`);
  }
  return values;
}

/** UNNEST would turn one row into several with one key, and a star would shift values into other columns. */
async function refuseExpansions({ duckdb }: Job, { assignments }: Mutation): Promise<void> {
  const { reshaping } = await functionKinds(duckdb);
  for (const { column, value } of assignments) {
    const { select_list: items = [] } = (await Select.parse(duckdb, `SELECT (${value})`)).root;
    const inQueries = new Set(expressionsIn(expressionsIn(items).flatMap((node) => node.subquery ?? [])));
    const expands = (node: Expression): boolean =>
      /^(STAR|WINDOW)$/.test(node.class) || reshaping.has(sqlFold(node.function_name ?? ''));
    if (expressionsIn(items).some((node) => !inQueries.has(node) && expands(node))) {
      throw invalid(
        `the new value of ${shown(column)} must be one value from one row: no UNNEST, star, aggregate or window`,
      );
    }
  }
}

const rowName = ({ alias, table }: Mutation): string => identifier(alias ?? table.replace(/^[^.]*\./, ''));

/** The table is read under an alias, so `db.t.a` becomes `t.a`. */
function withoutDatabase({ dataset }: DatasetLog, statement: Mutation): Mutation {
  const shorten = (sql: string): string =>
    applyEdits(
      sql,
      qualifiers(tokenize(sql), dataset.database, dataset.name).map((span) => ({
        ...span,
        text: identifier(dataset.name),
      })),
    );
  const assignments = statement.assignments.map(({ column, value }) => ({ column, value: shorten(value) }));
  return { ...statement, assignments, where: statement.where && shorten(statement.where) };
}

/** Whether the statement uses the whole row, a star or a position, which would show the hidden columns beside its own. */
async function seesAllColumns({ duckdb }: Job, statement: Mutation): Promise<boolean> {
  const texts = [...statement.assignments.map(({ value }) => value), statement.where ?? 'true'];
  const { columns, root } = await Select.parse(
    duckdb,
    `SELECT ${texts.map((text) => `(${text})`)} FROM t AS ${rowName(statement)}`,
  );
  return columns.needsAll(present(root.from_table));
}

/** Selects each affected row: for an update its new values, and then where it stands. */
function victimsQuery(log: DatasetLog, definition: Definition, statement: Mutation, seesAll: boolean): string {
  const values = newValues(definition, statement);
  const alias = seesAll ? TARGET : rowName(statement);
  const own = definition.columns.map(({ name }) => `${TARGET}.${identifier(name)} AS ${identifier(name)}`);
  // A row of the table's own columns alone. Its place keeps equal rows apart, for a function such as random().
  const ownRow = `FROM (SELECT ${own} WHERE ${TARGET}.${LOCATORS.scan} + ${TARGET}.${LOCATORS.pos} >= 0) AS ${rowName(statement)}`;
  const newValue = (column: Column): string => {
    const value = values.get(column);
    return value === undefined ? identifier(column.name) : seesAll ? `(SELECT ${value} ${ownRow})` : value;
  };
  const list = [
    ...(statement.kind === 'update' ? storedColumns(definition) : []).map(newValue),
    LOCATORS.scan,
    LOCATORS.pos,
  ];
  const { where = 'true' } = statement;
  return `SELECT ${list.join(', ')} FROM ${tableSql(log.dataset)} AS ${alias} WHERE ${seesAll ? `EXISTS (SELECT 1 ${ownRow} WHERE (${where}))` : `(${where})`}`;
}

async function storeReplacements(job: Job, log: DatasetLog, definition: Definition, captured: SourceTable) {
  const columns = storedColumns(definition);
  const tables = [{ ...asValuesOf(captured, columns), options: { epochUnit: definition.epochUnit } }];
  return withInputFaults(job, tables, columns, async () =>
    storeSorted(job, log.name, definition, await typedRows(job, tables, columns)),
  );
}

export async function mutate(job: Job, log: DatasetLog, given: Mutation, options: QueryOptions): Promise<WriteResult> {
  const statement = withoutDatabase(log, given);
  const { definition: before } = (await log.current()).state;
  refuseIfStream(log.label, before, statement.kind.toUpperCase());
  newValues(before, statement);
  await refuseExpansions(job, statement);
  const seesAll = await seesAllColumns(job, statement);
  await flush(job, log);
  return removeRows(job, log, statement.kind, async (snapshot) => {
    const { definition } = snapshot.state;
    const pinned = new Map([[pinKey(log.dataset), { ...pinnedAt(log, snapshot), isGiven: true }]]);
    const { table, path, located } = await capture(job, victimsQuery(log, definition, statement, seesAll), {
      ...options,
      pinned,
      locate: true,
    });
    if (table.rows === 0) return undefined;
    const width = table.fields.length;
    return {
      sql: `SELECT f${width - 2} AS scan, f${width - 1} AS pos FROM ${readParquet([path])}`,
      files: located,
      replacements: statement.kind === 'update' ? await storeReplacements(job, log, definition, table) : undefined,
    };
  });
}
