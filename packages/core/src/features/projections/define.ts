// CREATE PROJECTION: checks that the query has partial aggregates that can be stored, and writes those down.

import { hasCode, invalid } from '../../common/errors.ts';
import { functionKinds } from '../../duckdb/functions.ts';
import { groupingOf, groupRow, operandsOf, outputsOf, soleReader } from '../../query/aggregates/grouping.ts';
import { COUNT_ROWS, carrying, typedPartials } from '../../query/aggregates/partial.ts';
import { type Portable, portableOf } from '../../query/aggregates/portable.ts';
import { partialsSql, TRAVELS, TWO_PHASE, twoPhaseOf } from '../../query/aggregates/two-phase.ts';
import type { BoundQuery } from '../../query/planner.ts';
import { overEmptyTables } from '../../query/relations-sql.ts';
import type { Projection } from '../../schema/attachment.ts';
import type { DatasetName, NameDefaults } from '../../schema/names.ts';
import type { Select } from '../../sql/select.ts';
import type { SqlText } from '../../sql/text.ts';
import type { Expression } from '../../sql/tree.ts';
import type { Operation } from '../../storage/operation.ts';
import type { Defined } from '../attachments.ts';
import type { Services } from '../feature.ts';

function refuseClauses({ root, expressions }: Select, portable: Portable): void {
  const clauses = {
    WHERE: root.where_clause,
    HAVING: root.having,
    QUALIFY: root.qualify,
    WITH: root.cte_map?.map?.length,
    'DISTINCT, ORDER BY or LIMIT': root.modifiers?.length,
    'ROLLUP, CUBE or GROUPING SETS': (root.group_sets?.length ?? 0) > 1,
    AT: root.from_table?.at_clause,
    'window function': expressions.some((part) => part.class === 'WINDOW'),
    parameter: expressions.some((part) => part.class === 'PARAMETER'),
    'current time': expressions.some((part) => portable.clockType(part)),
  };
  const found = Object.entries(clauses).find(([, has]) => has);
  if (found)
    throw invalid(
      `a projection takes no ${found[0]}; it is SELECT dimensions, aggregates FROM table GROUP BY dimensions`,
    );
}

function refuseAggregate({ function_name: name, distinct }: Expression): never {
  const known = [...TWO_PHASE.keys()].filter((each) => each !== 'count_star').join(', ');
  throw invalid(
    `a projection cannot hold ${name}${distinct ? '(DISTINCT …); make its argument a dimension' : `, whose parts do not add up; it can hold ${known}`}`,
  );
}

async function define(id: string, name: string, sql: string, query: BoundQuery): Promise<[DatasetName, Projection]> {
  const { select, session, relations } = query;
  const [relation, other] = relations;
  if (!relation || other || relation.replacement || soleReader(select, relation) !== select.root)
    throw invalid('a projection reads one table, with no join, subquery or sample');
  // It may hold any steady function, though only a query of those that Filo knows is answered from it.
  const { unstable, reshaping } = await functionKinds(session.duckdb);
  const allows = (called: string): boolean => called !== '' && !unstable.has(called) && !reshaping.has(called);
  const portable = await portableOf(query, relation, undefined, allows);
  refuseClauses(select, portable);
  await session.shapeOf(overEmptyTables(query));

  const aggregates = outputsOf(select.root).filter(portable.reshapes);
  for (const call of aggregates) if (!twoPhaseOf(call)) refuseAggregate(call);
  const texts = [COUNT_ROWS, ...[...(await partialsSql(aggregates, portable)).values()].flat()];
  const grouping = groupingOf(select.root, portable);
  if (!grouping)
    throw invalid('a projection must group or aggregate, by expressions that give the same value for a row each time');
  const { calls, keys } = grouping;
  const partials = await typedPartials(session, relation, texts).catch(() => {
    throw invalid('a projection can hold avg only of numbers');
  });
  const odd = partials.find(([, type]) => !TRAVELS.test(type));
  if (odd) throw invalid(`a projection cannot hold ${odd[0].slice(1, -1)}, whose type is ${odd[1]}`);
  const attachment: Projection = {
    kind: 'projection',
    id,
    name,
    uses: portable.columnsIn([...keys, ...calls.flatMap(operandsOf)]),
    sql,
    dimensions: await portable.render(keys),
    carried: carrying(groupRow(keys, portable)),
    partials,
  };
  return [relation.dataset, attachment];
}

export async function defineProjection(
  { env, catalog, queries }: Services,
  op: Operation,
  name: string,
  sql: SqlText,
  defaults: NameDefaults,
): Promise<Defined> {
  const attempt = async (hasInstants: boolean) =>
    define(env.runtime.newId(), name, sql.sql, await queries.bind(op, sql, { ...defaults, hasInstants }));
  // Text that is cast to a timestamp may need syntax that no projection holds. Such a projection is kept
  // as written, and answers no query.
  const [dataset, attachment] = await attempt(false).catch((error) =>
    hasCode(error, 'invalid') ? attempt(true) : Promise.reject(error),
  );
  return { log: (await catalog.open(dataset)).log, attachment };
}
