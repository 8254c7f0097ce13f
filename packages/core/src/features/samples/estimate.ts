// Turns an aggregating SELECT into one that reads the estimator's rows, one for each group, in its table's place.

import { invalid, present } from '../../common/errors.ts';
import { literal } from '../../duckdb/sql-text.ts';
import { groupingOf, groupRow } from '../../query/aggregates/grouping.ts';
import { columnSql, type Portable } from '../../query/aggregates/portable.ts';
import { type Relation, tableSql } from '../../query/plan.ts';
import type { BoundQuery } from '../../query/planner.ts';
import { attached, type Sample } from '../../schema/attachment.ts';
import type { Column } from '../../schema/definition.ts';
import { sqlType } from '../../schema/types.ts';
import { expressionNames } from '../../sql/render.ts';
import { addedItem, splice } from '../../sql/splice.ts';
import type { Tolerance } from '../../sql/statement.ts';
import { constant, type Expression, type QueryNode, type TableRef } from '../../sql/tree.ts';
import { STRATUM_KEPT, STRATUM_ROWS } from './columns.ts';
import { errorCalls, errorSql, relativeError, withAliasesResolved } from './error-functions.ts';
import { estimateOf, estimatorSql, marginOf } from './estimator.ts';
import { scanOf } from './scans.ts';
import { aboutTheSample, type Estimable, estimable } from './weigh.ts';

const TRUE: Expression = { class: 'CAST', type: 'OPERATOR_CAST', child: constant('t'), cast_type: { id: 'BOOLEAN' } };

export interface Estimate {
  /** It has two added columns: a list of the others' margins; and NULL, or JSON for `describeExcess`. */
  readonly sql: string;
  /** The query names the base table, which must be pinned to this. */
  readonly sample: Sample;
  /** Whether a filter that no sampled row passes may still pass rows of the table. */
  readonly mayMissRows: boolean;
  describeExcess(json: string): string;
}

/** A sample whose strata follow the query's columns has every group, and enough rows of each. */
function bestSample(relation: Relation, columns: readonly Column[]): Sample | undefined {
  const shared = ({ uses }: Sample): number => columns.filter(({ id }) => uses.some((used) => used.id === id)).length;
  const ranked = attached(relation.snapshot.state, 'sample').sort(
    (a, b) => shared(b) - shared(a) || b.fraction - a.fraction || a.uses.length - b.uses.length,
  );
  return scanOf(relation)?.sample ?? ranked[0];
}

function isWholeSql(table: string): string {
  const [rows, kept] = [STRATUM_ROWS, STRATUM_KEPT].map(columnSql);
  return `CASE WHEN count(*) = 0 THEN (SELECT coalesce(bool_and(${rows} = ${kept}), true) FROM ${table}) END`;
}

async function estimablesOf(calls: readonly Expression[], root: QueryNode, portable: Portable) {
  const exempt = aboutTheSample(root);
  const aggregates: (Estimable & { ofSample: boolean })[] = [];
  const indexes = new Map<Expression, number>();
  for (const call of calls) {
    const found = await estimable(call, (expressions) => portable.render(expressions));
    if (!found) return undefined;
    const aggregate = { ...found, ofSample: exempt.has(call) || /^sample_/i.test(call.alias ?? '') };
    const known = aggregates.findIndex((each) => JSON.stringify(each) === JSON.stringify(aggregate));
    indexes.set(call, known < 0 ? aggregates.push(aggregate) - 1 : known);
  }
  return { aggregates, indexes };
}

/** The first of the aggregates that is less sure than it may be, with the group's keys. */
function excessSql(checked: readonly number[], keys: readonly string[], { error }: Tolerance): string {
  const group = `[${keys.map((key) => `CAST(${key} AS VARCHAR)`)}]`;
  const cases = checked.map((index, place) => {
    const relative = `(${relativeError(`CAST(${estimateOf(index)} AS DOUBLE)`, marginOf(index))})`;
    return `WHEN (${relative} <= ${error.toExponential()}) IS NOT TRUE THEN CAST(json_array(${place}, CAST(${relative} AS VARCHAR), ${group}) AS VARCHAR)`;
  });
  return `CASE ${cases.join(' ')} END`;
}

function excessMessage(json: string, names: readonly string[], keyNames: readonly string[], error: number): string {
  const [place, relative, values]: [number, string | null, (string | null)[]] = JSON.parse(json);
  const group = values
    .map((value, index) => `${keyNames[index]} = ${value === null ? 'NULL' : literal(value)}`)
    .join(', ');
  const subject = `${names[place]}${group && ` for ${group}`}`;
  if (relative === null) return `too few rows were sampled to bound the error of ${subject}`;
  return `the relative error of ${subject} is ${Number(Number(relative.replace('inf', 'Infinity')).toPrecision(3))}, above the limit of ${error}`;
}

/** Undefined if no sample can serve the query. */
export async function planEstimate(
  query: BoundQuery,
  relation: Relation,
  portable: Portable,
  tolerance: Tolerance,
): Promise<Estimate | undefined> {
  const { duckdb } = query.session;
  const root = await withAliasesResolved(duckdb, query.select);
  // The variances of finer groups do not add up to that of a coarser one.
  if ((root.group_sets?.length ?? 0) > 1 || root.modifiers?.[0]?.type === 'DISTINCT_MODIFIER') return undefined;
  const { calls = [], keys = [] } = groupingOf(root, portable) ?? {};
  const filters = root.where_clause ? [root.where_clause] : [];
  const sample = bestSample(relation, portable.columnsIn([...keys, ...filters]));
  const found = sample && calls.length > 0 && (await estimablesOf(calls, root, portable));
  if (!found) return undefined;

  const { aggregates, indexes } = found;
  const table = tableSql(relation.dataset);
  const [where, ...keyTexts] = await portable.render([filters[0] ?? TRUE, ...keys]);
  // Every stratum is in the sample.
  const mayMissRows = !portable
    .columnsIn(filters)
    .every(({ id }) => sample.strata.some((key) => key.fn === 'column' && key.column === id));
  const carried = groupRow(keys, portable);
  const groups = estimatorSql({
    rows: `FROM ${table} WHERE ${where}`,
    // Keys that are all constants still give no group for no rows.
    keys: keys.length === 0 && root.group_expressions?.length ? ['CAST(NULL AS INTEGER)'] : keyTexts,
    carried: [...carried].map(([column, sql]) => [columnSql(column), sql]),
    aggregates,
    confidence: tolerance.confidence,
    noneMeansNone: keys.length > 0 || !mayMissRows ? 'true' : isWholeSql(table),
  });

  const items = root.select_list ?? [];
  const [margins, excess] = [addedItem('margins'), addedItem('excess')];
  const marginSql = (index?: number): string => (index === undefined ? 'NULL' : `any_value(${marginOf(index)})`);
  // The other columns are there so that names bind as they did.
  const others = relation.columns
    .filter((column) => !carried.has(column))
    .map((column) => `CAST(NULL AS ${sqlType(column.type)}) AS ${columnSql(column)}`);
  const checked = calls.map((call) => present(indexes.get(call)));
  const texts = new Map<Expression | TableRef, string>([
    [present(root.from_table), `SELECT ${['*', ...others]} FROM (${groups})`],
    [margins, `CAST([${items.map((item) => marginSql(indexes.get(item)))}] AS DOUBLE[])`],
    [excess, `any_value(${excessSql(checked, keyTexts, tolerance)})`],
    ...[...indexes].map(([call, index]) => [call, `any_value(${estimateOf(index)})`] as const),
  ]);
  for (const call of errorCalls(root)) {
    const index = indexes.get(present(call.children?.[0]));
    if (index === undefined)
      throw invalid(`${call.function_name} takes a plain count, sum or avg, and no expression around one`);
    texts.set(call, errorSql(call, `any_value(${estimateOf(index)})`, marginSql(index)));
  }
  const changed = { ...root, where_clause: undefined, select_list: [...items, margins, excess] };
  const sql = await splice(duckdb, query.select, { root: changed, texts });
  const names = await expressionNames(duckdb, [...calls, ...keys]);
  const callNames = calls.map(({ alias }, place) => alias || present(names[place]));
  const describeExcess = (json: string): string =>
    excessMessage(json, callNames, names.slice(calls.length), tolerance.error);
  return { sql, sample, mayMissRows, describeExcess };
}
