import { hasCode, invalid, present } from '../../common/errors.ts';
import type { Job } from '../../context.ts';
import { functionKinds } from '../../duckdb/functions.ts';
import { groupingOf, groupRow, operandsOf, outputsOf, soleReader } from '../../query/aggregates/grouping.ts';
import { type Portable, portableOf } from '../../query/aggregates/portable.ts';
import { partialsSql, TRAVELS, TWO_PHASE, twoPhaseOf } from '../../query/aggregates/two-phase.ts';
import { planQuery, type QueryOptions } from '../../query/prepare.ts';
import { emptyTable, overEmptyTables } from '../../query/relations-sql.ts';
import type { Projection } from '../../schema/attachment.ts';
import type { NameDefaults } from '../../schema/names.ts';
import type { Select } from '../../sql/select.ts';
import type { Expression } from '../../sql/tree.ts';
import type { DatasetLog } from '../../table/log/dataset-log.ts';

const COUNT_ROWS = '(count_star())';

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

type Defined = { log: DatasetLog; attachment: Projection };

async function define(job: Job, name: string, sql: string, options: QueryOptions): Promise<Defined> {
  const plan = await planQuery(job, sql, { ...options, asWritten: true });
  const { select, session, relations } = plan;
  const [relation, other] = relations;
  if (!relation || other || relation.sample || relation.isZoned || soleReader(select, relation) !== select.root)
    throw invalid('a projection reads one table, with no join, subquery or sample');
  const portable = await portableOf(plan, relation);
  // It may hold any steady function, though only a query of those that Filo knows is answered from it.
  const { unstable, reshaping } = await functionKinds(job.duckdb);
  portable.allows = (called) => called !== '' && !unstable.has(called) && !reshaping.has(called);
  refuseClauses(select, portable);
  await session.shapeOf(overEmptyTables(select, relations));

  const aggregates = outputsOf(select.root).filter(portable.reshapes);
  for (const call of aggregates) if (!twoPhaseOf(call)) refuseAggregate(call);
  const texts = new Set([COUNT_ROWS, ...[...(await partialsSql(aggregates, portable)).values()].flat()]);
  const grouping = groupingOf(select.root, portable);
  if (!grouping)
    throw invalid('a projection must group or aggregate, by expressions that give the same value for a row each time');
  const { calls, keys } = grouping;
  const { types } = await session.shapeOf(`SELECT ${[...texts]} FROM (${emptyTable(relation)})`).catch(() => {
    throw invalid('a projection can hold avg only of numbers');
  });
  const partials = [...texts].map((text, index) => [text, present(types[index])] as const);
  const odd = partials.find(([, type]) => !TRAVELS.test(type));
  if (odd) throw invalid(`a projection cannot hold ${odd[0].slice(1, -1)}, whose type is ${odd[1]}`);
  const attachment: Projection = {
    kind: 'projection',
    id: job.runtime.newId(),
    name,
    uses: portable.columnsIn([...keys, ...calls.flatMap(operandsOf)]),
    sql,
    dimensions: await portable.render(keys),
    carried: [...groupRow(keys, portable)].map(([{ id }, value]) => [id, value]),
    partials,
  };
  return { log: relation.log ?? (await job.catalog.open(relation.dataset)).log, attachment };
}

/** Text that is cast to a timestamp may need syntax that no projection holds. That one is kept as written, and answers no query. */
export const defineProjection = (job: Job, name: string, sql: string, defaults: NameDefaults): Promise<Defined> =>
  define(job, name, sql, defaults).catch((error) =>
    hasCode(error, 'invalid') ? define(job, name, sql, { ...defaults, hasInstants: true }) : Promise.reject(error),
  );
