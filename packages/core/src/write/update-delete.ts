// UPDATE and DELETE run a query that finds where each affected row stands. One commit then marks those rows dead and,
// for an UPDATE, adds their new values as a file.

import { invalid, present, shown } from '../common/errors.ts';
import type { DuckDB } from '../duckdb/duckdb.ts';
import { type FunctionKinds, functionKinds } from '../duckdb/functions.ts';
import { identifier, readParquet } from '../duckdb/sql-text.ts';
import type { SourceTable } from '../formats/source/input.ts';
import { typedRows, withInputFaults } from '../formats/values/typed-rows.ts';
import { asValuesOf } from '../query/execute/capture.ts';
import { pinning, type QueryOptions } from '../query/options.ts';
import { pinnedAt, tableSql } from '../query/plan.ts';
import type { Queries } from '../query/queries.ts';
import { LOCATORS } from '../query/relations-sql.ts';
import { keyRole, requireColumn } from '../schema/alter.ts';
import { type Column, type Definition, storedColumns } from '../schema/definition.ts';
import { applyEdits } from '../sql/edits.ts';
import { qualifiers } from '../sql/redirect.ts';
import { Select } from '../sql/select.ts';
import type { Mutation } from '../sql/statement.ts';
import { tokenize } from '../sql/tokens.ts';
import { type Expression, ownExpressions, sqlFold } from '../sql/tree.ts';
import type { Operation } from '../storage/operation.ts';
import type { DatasetLog } from '../table/log/dataset-log.ts';
import { refuseIfStream } from '../table/log/rules.ts';
import type { Tables } from '../table/tables.ts';
import type { WriteResult } from './options.ts';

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

/** The statement's new values, and last its condition, as one SELECT of its table. */
function parseExpressions(duckdb: DuckDB, statement: Mutation): Promise<Select> {
  const texts = [...statement.assignments.map(({ value }) => value), statement.where ?? 'true'];
  return Select.parse(duckdb, `SELECT ${texts.map((text) => `(${text})`)} FROM t AS ${rowName(statement)}`);
}

/** UNNEST would turn one row into several with one key, and a star would shift values into other columns. */
function refuseExpansions({ root }: Select, { assignments }: Mutation, { reshaping }: FunctionKinds): void {
  const expands = (node: Expression): boolean =>
    /^(STAR|WINDOW)$/.test(node.class) || reshaping.has(sqlFold(node.function_name ?? ''));
  const found = assignments.find((_, index) => ownExpressions(present(root.select_list?.[index])).some(expands));
  if (found)
    throw invalid(
      `the new value of ${shown(found.column)} must be one value from one row: no UNNEST, star, aggregate or window`,
    );
}

const rowName = ({ alias, table }: Mutation): string => identifier(alias ?? table.replace(/^[^.]*\./, ''));

/** The table is read under an alias, so `db.t.a` becomes `t.a`. */
function withoutDatabase({ dataset }: DatasetLog, statement: Mutation): Mutation {
  const text = identifier(dataset.name);
  const shorten = (sql: string): string => {
    const edits = qualifiers(tokenize(sql), dataset.database, dataset.name).map((span) => ({ ...span, text }));
    return applyEdits(sql, edits);
  };
  const assignments = statement.assignments.map(({ column, value }) => ({ column, value: shorten(value) }));
  return { ...statement, assignments, where: statement.where && shorten(statement.where) };
}

/** Selects each affected row: for an update its new values, and then where it stands. */
function affectedRowsSql(log: DatasetLog, definition: Definition, statement: Mutation, seesAll: boolean): string {
  const values = newValues(definition, statement);
  const alias = seesAll ? TARGET : rowName(statement);
  const own = definition.columns.map(({ name }) => `${TARGET}.${identifier(name)} AS ${identifier(name)}`);
  // A row of the table's own columns alone. Its place keeps equal rows apart, for a function such as random().
  const ownRow = `FROM (SELECT ${own} WHERE ${TARGET}.${LOCATORS.scan} + ${TARGET}.${LOCATORS.pos} >= 0) AS ${rowName(statement)}`;
  const newValue = (column: Column): string => {
    const value = values.get(column);
    return value === undefined ? identifier(column.name) : seesAll ? `(SELECT ${value} ${ownRow})` : value;
  };
  const newRow = statement.kind === 'update' ? storedColumns(definition).map(newValue) : [];
  const list = [...newRow, LOCATORS.scan, LOCATORS.pos];
  const { where = 'true' } = statement;
  return `SELECT ${list.join(', ')} FROM ${tableSql(log.dataset)} AS ${alias} WHERE ${seesAll ? `EXISTS (SELECT 1 ${ownRow} WHERE (${where}))` : `(${where})`}`;
}

export class Mutator {
  constructor(
    private readonly tables: Tables,
    private readonly queries: Queries,
  ) {}

  /** Only flushed rows can be marked dead, so it calls `flush` once the statement has passed its checks. */
  async mutate(
    op: Operation,
    log: DatasetLog,
    given: Mutation,
    options: QueryOptions,
    flush: () => Promise<unknown>,
  ): Promise<WriteResult> {
    const statement = withoutDatabase(log, given);
    const { definition: before } = (await log.current()).state;
    refuseIfStream(log.label, before, statement.kind.toUpperCase());
    newValues(before, statement);
    const select = await parseExpressions(this.tables.duckdb, statement);
    refuseExpansions(select, statement, await functionKinds(this.tables.duckdb));
    // The whole row, a star or a position would show the hidden columns beside the table's own.
    const seesAll = select.columns.needsAll(present(select.root.from_table));
    await flush();
    return this.tables.rewrites.removeRows(op, log, statement.kind, async (snapshot) => {
      const { definition } = snapshot.state;
      const pinned = pinning({ ...pinnedAt(log, snapshot), isGiven: true });
      const sql = affectedRowsSql(log, definition, statement, seesAll);
      const { table, path, located } = await this.queries.capture(op, sql, { ...options, pinned, locate: true });
      if (table.rows === 0) return undefined;
      const width = table.fields.length;
      return {
        sql: `SELECT f${width - 2} AS scan, f${width - 1} AS pos FROM ${readParquet([path])}`,
        files: located,
        replacements:
          statement.kind === 'update' ? await this.storeReplacements(op, log, definition, table) : undefined,
      };
    });
  }

  private async storeReplacements(op: Operation, log: DatasetLog, definition: Definition, captured: SourceTable) {
    const columns = storedColumns(definition);
    const tables = [{ ...asValuesOf(captured, columns), options: { epochUnit: definition.epochUnit } }];
    const space = this.tables.workspace(op);
    return withInputFaults(space, tables, columns, async () =>
      this.tables.writer.storeSorted(op, log.name, definition, await typedRows(space, tables, columns)),
    );
  }
}
