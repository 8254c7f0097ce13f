// CREATE CONTINUOUS QUERY: checks the query against its stream and its target, and finds the fastest way to run it.

import { isDeepStrictEqual } from 'node:util';
import { counted, invalid, present, shown } from '../../common/errors.ts';
import { nameOf, pinKey, tableSql } from '../../query/plan.ts';
import { overEmptyTables } from '../../query/relations-sql.ts';
import type { ContinuousQuery } from '../../schema/attachment.ts';
import { type Column, columnById, type Definition, findColumn } from '../../schema/definition.ts';
import { type DatasetName, formatDatasetName, type NameDefaults } from '../../schema/names.ts';
import { typeForSql } from '../../schema/types.ts';
import type { SqlText } from '../../sql/text.ts';
import type { Operation } from '../../storage/operation.ts';
import type { Catalog } from '../../table/catalog/catalog.ts';
import type { DatasetLog } from '../../table/log/dataset-log.ts';
import type { Defined } from '../attachments.ts';
import type { Services } from '../feature.ts';
import { parseWindowed, type WindowedSelect } from './window-clause.ts';
import { BOUNDS, type Stream, windowByWindow, windowsTogether } from './window-sql.ts';

export const timeColumnOf = (definition: Definition): Column => columnById(definition, present(definition.timeColumn));

export const streamOf = (log: DatasetLog, definition: Definition, columns: readonly Column[]): Stream => ({
  table: tableSql(log.dataset),
  columns,
  time: timeColumnOf(definition),
});

async function openStream(catalog: Catalog, { tables }: WindowedSelect, defaults: NameDefaults) {
  const [name, ...others] = tables.map((table) => nameOf(table, defaults));
  if (!name || others.some((other) => pinKey(other) !== pinKey(name)))
    throw invalid('windows over two streams in one continuous query are not supported', 'unsupported');
  const found = await catalog.find(name);
  if (!found) throw catalog.missing(name);
  const { stream, columns } = found.head.state.definition;
  if (!stream) throw invalid(`a window needs a stream table, and ${found.log.label} is an ordinary one`);
  const taken = BOUNDS.find((bound) => findColumn(columns, bound));
  if (taken)
    throw invalid(`${found.log.label} has a column ${taken}, which is the name of a window's bound; rename it`);
  return found;
}

const familyOf = (type: string | undefined): string | undefined =>
  /^(int|long|double|decimal)/.test(type ?? '') ? 'number' : type === 'date' ? 'timestamp' : type;

/** Refuses only what no value could pass: text and numbers can stand for most things. */
function checkFit(type: string, column: Column): void {
  const [from, to] = [familyOf(typeForSql(type)), familyOf(column.type)];
  if (from !== to && from !== 'string' && from !== 'number' && to !== 'string')
    throw invalid(`the query gives ${type} for the column ${shown(column.name)}, which is ${column.type}`);
}

export async function defineQuery(
  { env, catalog, queries, tables: { duckdb } }: Services,
  op: Operation,
  name: DatasetName,
  text: SqlText,
  target: DatasetName,
  defaults: NameDefaults,
): Promise<Defined> {
  const query = await parseWindowed(duckdb, text);
  const { select, tables, durationMs, slideMs } = query;
  if (select.expressions.some((part) => part.class === 'PARAMETER'))
    throw invalid('a continuous query takes no parameters');
  if (select.pivots) throw invalid('a PIVOT in a continuous query needs IN (…), so that its columns are fixed');
  const { log, head } = await openStream(catalog, query, defaults);
  const { definition, nextRowId } = head.state;
  const into = (await catalog.open(target)).head.state.definition;
  if (into.stream)
    throw invalid(`the target ${formatDatasetName(target)} is a stream table, whose rows cannot be replaced`);

  const uses = definition.columns.filter(
    (column) =>
      column.id === definition.timeColumn || tables.some((table) => select.columns.includes(table, column.name)),
  );
  const typesOf = async (sql: string): Promise<string[]> => {
    const plan = await queries.plan(op, sql, defaults);
    return (await plan.session.shapeOf(overEmptyTables(plan))).types;
  };
  // With every column in view, DuckDB can suggest the one that was meant.
  const oneByOne = await windowByWindow(duckdb, query, streamOf(log, definition, definition.columns));
  const types = await typesOf(oneByOne.of([0]));
  if (types.length - 1 !== into.columns.length)
    throw invalid(
      `the query gives ${counted(types.length - 1, 'value')} for the ${counted(into.columns.length, 'column')} of ${formatDatasetName(target)}`,
    );
  for (const [index, column] of into.columns.entries()) checkFit(present(types[index]), column);
  const together = await windowsTogether(duckdb, query, streamOf(log, definition, uses));
  const attachment: ContinuousQuery = {
    kind: 'query',
    id: env.runtime.newId(),
    name: name.name,
    uses,
    sql: text.sql,
    defaults,
    mark: pinKey(name),
    durationMs,
    slideMs,
    target,
    targetColumns: into.columns.map(({ id }) => id),
    together: isDeepStrictEqual(together && (await typesOf(together.of([0])).catch(() => undefined)), types),
    firstRow: nextRowId,
  };
  return { log, attachment };
}
