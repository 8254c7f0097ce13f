// Only a query that comes again is worth keeping anything for, so one-off queries pay nothing and push nothing out.
import { functionKinds } from '../duckdb/functions.ts';
import type { Plan } from '../plan/plan.ts';
import type { QueryOptions } from '../query/prepare.ts';
import { parameterToJson } from '../sql/parameter-json.ts';
import type { Select } from '../sql/select.ts';
import { sqlFold } from '../sql/tree.ts';

const CLOCK_WORD = /^(current_(date|time|timestamp)|local(time|timestamp))$/i;

const stable = new WeakMap<Select, boolean>();

/** Whether the same rows always give the same answer. */
async function isStable({ session, select }: Plan): Promise<boolean> {
  if (!stable.has(select)) {
    const { unstable } = await functionKinds(session.job.duckdb);
    const varies = select.expressions.some(
      ({ function_name: name = '', column_names: path = [] }) =>
        unstable.has(sqlFold(name)) || CLOCK_WORD.test(path.join()),
    );
    stable.set(select, !varies && !/\b(USING\s+SAMPLE|TABLESAMPLE)\b/i.test(select.sql));
  }
  return stable.get(select) === true;
}

/** What identifies a query, whatever the commit. Undefined if none of its work may be reused. */
export function questionOf(sql: string, options: QueryOptions): string | undefined {
  const { cache, columnsOnly, pinned, split, locate, database, version, params = [] } = options;
  if (cache === false || columnsOnly || pinned || split || locate) return undefined;
  try {
    return `${JSON.stringify([database, version])} ${parameterToJson(params, 'params')} ${sql}`;
  } catch {
    // Binding names the parameter that is at fault, if the query uses it.
    return undefined;
  }
}

/** Whether the question has been asked before, and the same rows would give the same answer. */
export async function isRepeat(plan: Plan, question: string): Promise<boolean> {
  const { session, relations } = plan;
  if (relations.length === 0 || relations.some(({ log }) => !log)) return false;
  if (session.job.asked.get(question)) return isStable(plan);
  session.job.asked.set(question, true);
  return false;
}
