import { storeSorted } from '../chunks/write-sorted.ts';
import type { Job } from '../context.ts';
import { functionKinds } from '../duckdb/functions.ts';
import { identifier, readParquet } from '../duckdb/sql-text.ts';
import { invalid, shown } from '../errors.ts';
import type { SourceTable } from '../input/input.ts';
import { typedRows, withInputFaults } from '../input/typed-rows.ts';
import type { DatasetLog } from '../log/dataset-log.ts';
import { refuseIfStream } from '../log/rules.ts';
import { flush } from '../maintenance/flush.ts';
import { keyRole, requireColumn } from '../model/alter.ts';
import { type Column, type Definition, storedColumns } from '../model/definition.ts';
import { LOCATORS } from '../plan/relations-sql.ts';
import { pinKey, pinnedAt, tableSql } from '../plan/tables.ts';
import { capture, withFieldNames } from '../query/capture.ts';
import type { QueryOptions } from '../query/prepare.ts';
import { Select } from '../sql/select.ts';
import type { Mutation } from '../sql/statement.ts';
import { type Expression, expressionsIn, sqlFold } from '../sql/tree.ts';
import { removeRows } from '../write/mutate.ts';
import type { WriteResult } from '../write/options.ts';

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

/** Selects each affected row: for an update its new values, and then where it stands. */
function victimsQuery(log: DatasetLog, definition: Definition, statement: Mutation): string {
  const values = newValues(definition, statement);
  const alias = identifier(statement.alias ?? statement.table.replace(/^[^.]*\./, ''));
  const columns = statement.kind === 'update' ? storedColumns(definition) : [];
  const list = [...columns.map((column) => values.get(column) ?? identifier(column.name)), LOCATORS.scan, LOCATORS.pos];
  const from = `${tableSql(log.dataset)} AS ${alias}`;
  return `SELECT ${list.join(', ')} FROM ${from}${statement.where ? ` WHERE (${statement.where})` : ''}`;
}

async function storeReplacements(job: Job, log: DatasetLog, definition: Definition, captured: SourceTable) {
  const columns = storedColumns(definition);
  const tables = [
    withFieldNames(
      { ...captured, fields: captured.fields.slice(0, columns.length) },
      columns.map(({ name }) => name),
    ),
  ];
  return withInputFaults(job, tables, columns, async () =>
    storeSorted(job, log.name, definition, await typedRows(job, tables, columns)),
  );
}

export async function mutate(
  job: Job,
  log: DatasetLog,
  statement: Mutation,
  options: QueryOptions,
): Promise<WriteResult> {
  const { definition: before } = (await log.current()).state;
  refuseIfStream(log.label, before, statement.kind.toUpperCase());
  newValues(before, statement);
  await refuseExpansions(job, statement);
  await flush(job, log);
  return removeRows(job, log, statement.kind, async (snapshot) => {
    const { definition } = snapshot.state;
    const pinned = new Map([[pinKey(log.dataset), { ...pinnedAt(log, snapshot), isGiven: true }]]);
    const { table, path, located } = await capture(job, victimsQuery(log, definition, statement), {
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
