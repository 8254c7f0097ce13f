// The aggregate functions that can be computed in two phases.
import { type Expression, sqlFold } from '../../sql/tree.ts';
import type { Portable } from './portable.ts';

/** The partial aggregates to compute over each part of the rows, and the final one that merges them. */
export interface TwoPhase {
  /** Functions of the aggregate's own arguments and filter. */
  readonly partials: readonly string[];
  merge(...partials: string[]): string;
}

const again = (name: string): [string, TwoPhase] => [name, { partials: [name], merge: (part) => `${name}(${part})` }];

const counted = (name: string): [string, TwoPhase] => [
  name,
  { partials: [name], merge: (part) => `CAST(coalesce(sum(${part}), 0) AS BIGINT)` },
];

const average: TwoPhase = {
  partials: ['sum', 'count'],
  merge: (total, n) => `(CAST(sum(${total}) AS DOUBLE) / sum(${n}))`,
};

/** Chan's pairwise update. Merging sums of squares instead would cancel away the digits of a small spread. */
function spread(sample: boolean, finish: string): TwoPhase {
  const delta = '(b.mean - a.mean)';
  const pair = `{n: a.n + b.n, mean: a.mean + ${delta} * b.n / (a.n + b.n), m2: a.m2 + b.m2 + ${delta} * ${delta} * a.n * b.n / (a.n + b.n)}`;
  const result = `CASE WHEN isfinite(s.m2) THEN ${finish}(s.m2 / nullif(s.n - ${Number(sample)}, 0))
    WHEN s.n > 0 THEN error('the variance is out of range') END`;
  // These names are the lambdas' own, whatever the table calls its columns.
  const own = (text: string): string => text.replace(/\b([abs])\.(\w+)/g, `"#$1"['$2']`);
  return {
    partials: ['count', 'favg', 'var_pop'],
    merge(n, mean, variance) {
      const parts = `list({n: CAST(${n} AS DOUBLE), mean: ${mean}, m2: ${variance} * ${n}}) FILTER (${n} > 0)`;
      return `list_transform([list_reduce(${parts}, lambda "#a", "#b": ${own(pair)})], lambda "#s": ${own(result)})[1]`;
    },
  };
}

export const TWO_PHASE: ReadonlyMap<string, TwoPhase> = new Map([
  ...['sum', 'min', 'max', 'bool_and', 'bool_or', 'bit_and', 'bit_or', 'bit_xor'].map(again),
  ...['count', 'count_star'].map(counted),
  ['count_if', { partials: ['count_if'], merge: (part) => `sum(${part})` }],
  ['avg', average],
  ['mean', average],
  ['var_pop', spread(false, '')],
  ['var_samp', spread(true, '')],
  ['variance', spread(true, '')],
  ['stddev_pop', spread(false, 'sqrt')],
  ['stddev_samp', spread(true, 'sqrt')],
  ['stddev', spread(true, 'sqrt')],
]);

/** Parquet would round a 128-bit integer, so that needs another type on the way. Any other type is not split. */
export const TRAVELS =
  /^(BOOLEAN|U?(TINYINT|SMALLINT|INTEGER|BIGINT)|HUGEINT|FLOAT|DOUBLE|DECIMAL\(.*\)|VARCHAR|DATE|TIMESTAMP( WITH TIME ZONE)?)$/;

export const twoPhaseOf = ({ distinct, function_name: name = '', children = [] }: Expression): TwoPhase | undefined =>
  distinct || children.length > 1 ? undefined : TWO_PHASE.get(sqlFold(name));

/** Whether an aggregate gives the same answer however often a row is repeated. `max(x, 2)` does not. */
export const ignoresRepeats = ({ distinct, function_name: name = '', children = [] }: Expression): boolean =>
  children.length === 1 && (/^(min|max)$/.test(name) || (distinct === true && OF_DISTINCT.test(name)));

const OF_DISTINCT =
  /^(count|sum|avg|mean|median|approx_count_distinct|list|array_agg|var(iance|_pop|_samp)|stddev(_pop|_samp)?)$/;

/** The text of each partial aggregate, for each of the calls that has two phases. */
export async function partialsSql(
  calls: readonly Expression[],
  portable: Portable,
): Promise<Map<Expression, string[]>> {
  const partialsOf = (call: Expression): Expression[] =>
    (twoPhaseOf(call)?.partials ?? []).map((name) => ({ ...call, function_name: name }));
  const texts = await portable.render(calls.flatMap(partialsOf));
  return new Map(calls.map((call) => [call, texts.splice(0, partialsOf(call).length)]));
}
