// The stratified estimator. A group is a domain: within a stratum of N rows with n sampled, m sampled rows belong to
// it and the others count as zero. An average is a ratio of two totals, whose variance is that of its residuals' total.
import { identifier } from '../duckdb/sql-text.ts';
import { STRATUM, STRATUM_ROWS } from './draw.ts';
import { STRATUM_KEPT } from './sample-rows.ts';
import { type Estimable, totalSql } from './weigh.ts';

export interface EstimateQuery {
  /** The sample's rows that pass the filter, as FROM and WHERE. */
  readonly rows: string;
  readonly keys: readonly string[];
  /** The columns under the keys: each one's name, and its value in one row of a group. */
  readonly carried: readonly (readonly [name: string, sql: string])[];
  readonly aggregates: readonly (Estimable & { readonly ofSample: boolean })[];
  readonly confidence: number;
  /** Whether a filter that no sampled row passes is known to pass no row at all. */
  readonly noneMeansNone: string;
}

/** Names that no column has. */
const own = (name: string, index: number | '' = ''): string => identifier(`\x01${name}${index}`);

export const estimateOf = (index: number): string => own('value', index);

/** Half the width of the interval; NULL if too few rows were sampled to tell. */
export const marginOf = (index: number): string => own('margin', index);

const [N, n] = [own('N'), own('size')];
const LISTED_DEGREES = 30;

/** Student's t: listed for few degrees of freedom, and past those by its Cornish-Fisher series. */
async function quantileSql(confidence: number): Promise<(degrees: string) => string> {
  const { default: jStat } = await import('jstat');
  const probability = (1 + confidence) / 2;
  const listed = Array.from({ length: LISTED_DEGREES }, (_, index) => jStat.studentt.inv(probability, index + 1));
  const z = jStat.normal.inv(probability, 0, 1);
  const terms = [
    z,
    (z ** 3 + z) / 4,
    (5 * z ** 5 + 16 * z ** 3 + 3 * z) / 96,
    (3 * z ** 7 + 19 * z ** 5 + 17 * z ** 3 - 15 * z) / 384,
  ];
  return (degrees) => `CASE WHEN ${degrees} <= ${LISTED_DEGREES} THEN CAST('[${listed}]' AS DOUBLE[])[${degrees}]
    ELSE ${terms.map((term, power) => `${term.toExponential()} / ${degrees} ** ${power}`).join(' + ')} END`;
}

/** The columns that one aggregate adds at each level: by group and stratum, again with the ratio, by group, and last. */
function levelsOf(
  query: EstimateQuery,
  index: number,
  partition: string,
  quantile: (degrees: string) => string,
): string[][] {
  const { kind, value, filter, ofSample } = query.aggregates[index] as EstimateQuery['aggregates'][number];
  const [m, seen, spread, term, variance, degrees, weight] = [
    'm',
    'seen',
    'spread',
    'term',
    'variance',
    'degrees',
    'weight',
  ].map((name) => own(name, index));
  const scale = ofSample ? '1' : `(${N} / ${n})`;
  const total = `CAST(${seen} AS DOUBLE)`;
  const ratio = (over: string): string => `sum(${scale} * ${total}) ${over} / sum(${scale} * ${m}) ${over}`;
  const residual = kind === 'avg' ? `${total} / ${m} - ${ratio(`OVER (${partition})`)}` : `${total} / ${m}`;
  const estimates = {
    count: `CAST(coalesce(sum(${scale} * ${m}), 0) AS BIGINT)`,
    sum: totalSql(`sum(${seen})`, `sum((${scale} - 1) * ${total})`),
    avg: ratio(''),
  };
  const isPartial = `bool_or(${n} < ${N})`;
  // One value shows no spread, and no row shows nothing, unless the strata concerned are whole.
  const isBlind = `coalesce(${isPartial} AND sum(${m}) < ${kind === 'avg' ? 2 : 1}, NOT (${query.noneMeansNone}))`;
  return [
    [
      `count(*) FILTER (${filter}) AS ${m}`,
      `${value ? `sum(${value})` : 'count(*)'} FILTER (${filter}) AS ${seen}`,
      `${value ? `var_pop(CAST(${value} AS DOUBLE)) FILTER (${filter})` : '0'} AS ${spread}`,
    ],
    [
      `${N} * (${N} - ${n}) / (${n} * greatest(${n} - 1, 1)) * nullif(${m}, 0) * (${spread} + (1 - ${m} / ${n}) * (${residual}) ** 2) AS ${term}`,
    ],
    [
      `${estimates[kind]} AS ${estimateOf(index)}`,
      `${ofSample ? '0' : `CASE WHEN NOT ${isBlind} THEN coalesce(sum(${term}), 0) END`} AS ${variance}`,
      // Satterthwaite's, but no more than the rows that were seen allow.
      `CAST(floor(1e-9 + greatest(1, least(sum(${m}) - 1, sum(${term}) ** 2 / nullif(sum(${term} ** 2 / greatest(${n} - 1, 1)), 0)))) AS BIGINT) AS ${degrees}`,
      `${kind === 'avg' ? `nullif(sum(${scale} * ${m}), 0)` : '1'} AS ${weight}`,
    ],
    [`${quantile(`${degrees}`)} * sqrt(${variance}) / coalesce(${weight}, 1) AS ${marginOf(index)}`],
  ];
}

/** Selects a row for each group: its carried columns, and the value and margin of each aggregate. */
export async function estimatorSql(query: EstimateQuery): Promise<string> {
  const { rows, keys, carried, aggregates } = query;
  const quantile = await quantileSql(query.confidence);
  const levels = aggregates.map((_, index) =>
    levelsOf(query, index, keys.length > 0 ? `PARTITION BY ${keys}` : '', quantile),
  );
  const at = (level: number): string[] => levels.flatMap((each) => each[level] ?? []);
  const columns = carried.map(([name, sql]) => `${sql} AS ${name}`);
  const [stratum, stratumRows, stratumKept] = [STRATUM, STRATUM_ROWS, STRATUM_KEPT].map(({ name }) => identifier(name));
  const sizes = [
    `CAST(any_value(${stratumRows}) AS DOUBLE) AS ${N}`,
    `CAST(any_value(${stratumKept}) AS DOUBLE) AS ${n}`,
  ];
  const byStratum = `SELECT ${[...columns, ...sizes, ...at(0)]} ${rows} GROUP BY ${[...keys, stratum]}`;
  const byGroup = `SELECT ${[...columns, ...at(2)]} FROM (SELECT *, ${at(1)} FROM (${byStratum})) ${keys.length > 0 ? `GROUP BY ${keys}` : ''}`;
  return `SELECT *, ${at(3)} FROM (${byGroup})`;
}
