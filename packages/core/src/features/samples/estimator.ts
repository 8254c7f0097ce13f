// The stratified estimator. A group is a domain: within a stratum of N rows with n sampled, m sampled rows belong to
// it and the others count as zero. An average is a ratio of two totals, whose variance is that of its residuals' total.
import { identifier } from '../../duckdb/sql-text.ts';
import { STRATUM, STRATUM_KEPT, STRATUM_ROWS } from './columns.ts';
import { normalQuantile, studentQuantile } from './quantiles.ts';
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
function quantileSql(confidence: number): (degrees: string) => string {
  const listed = Array.from({ length: LISTED_DEGREES }, (_, index) => studentQuantile(confidence, index + 1));
  const z = normalQuantile(confidence);
  const terms = [
    z,
    (z ** 3 + z) / 4,
    (5 * z ** 5 + 16 * z ** 3 + 3 * z) / 96,
    (3 * z ** 7 + 19 * z ** 5 + 17 * z ** 3 - 15 * z) / 384,
  ];
  return (degrees) => `CASE WHEN ${degrees} <= ${LISTED_DEGREES} THEN CAST('[${listed}]' AS DOUBLE[])[${degrees}]
    ELSE ${terms.map((term, power) => `${term.toExponential()} / ${degrees} ** ${power}`).join(' + ')} END`;
}

/** The columns that one aggregate adds at each level: by group and stratum, by group, and three from those. */
function levelsOf(query: EstimateQuery, index: number, quantile: (degrees: string) => string): string[][] {
  const { kind, value, filter, ofSample } = query.aggregates[index] as EstimateQuery['aggregates'][number];
  const named = (name: string): string => own(name, index);
  const [m, seen, spread] = ['m', 'seen', 'spread'].map(named);
  const [rows, weight, parts, variance, degrees] = ['rows', 'weight', 'parts', 'variance', 'degrees'].map(named);
  const only = filter ? ` FILTER (${filter})` : '';
  const scale = ofSample ? '1' : `(${N} / ${n})`;
  const total = kind === 'count' ? m : `CAST(${seen} AS DOUBLE)`;
  const estimates = {
    count: `CAST(coalesce(sum(${scale} * ${m}), 0) AS BIGINT)`,
    sum: totalSql(`sum(${seen})`, `sum((${scale} - 1) * ${total})`),
    avg: `sum(${scale} * ${total}) / sum(${scale} * ${m})`,
  };
  // A stratum's part of the variance. For an average it needs the group's estimate, so the strata wait in a list.
  const factor = `${N} * (${N} - ${n}) / (${n} * greatest(${n} - 1, 1)) * ${m}`;
  const part = `[${factor}, ${kind === 'count' ? 0 : spread}, 1 - ${m} / ${n}, ${total} / ${m}, greatest(${n} - 1, 1)]`;
  const p = own('part');
  const term = `${p}[1] * (${p}[2] + ${p}[3] * (${p}[4] - ${kind === 'avg' ? estimateOf(index) : 0}) ** 2)`;
  const sumOf = (each: string): string => `list_aggregate(list_transform(${parts}, lambda ${p}: ${each}), 'sum')`;
  // Unless the strata concerned are whole, one value shows no spread, and no row or only zeros show nothing.
  const onlyZeros = `${estimateOf(index)} = 0 AND coalesce(${sumOf(term)}, 0) = 0`;
  const isBlind = `coalesce(${own('partial')} AND (${rows} < ${kind === 'avg' ? 2 : 1}${kind === 'count' ? '' : ` OR ${onlyZeros}`}), NOT ${own('none')})`;
  return [
    [
      `count(${value ?? '*'})${only} AS ${m}`,
      ...(kind === 'count' ? [] : [`sum(${value})${only} AS ${seen}`, `var_pop(${value})${only} AS ${spread}`]),
    ],
    [
      `${estimates[kind]} AS ${estimateOf(index)}`,
      `sum(CAST(${m} AS DOUBLE)) AS ${rows}`,
      `${kind === 'avg' ? `sum(${scale} * ${m})` : '1'} AS ${weight}`,
      `list(${part}) FILTER (${m} > 0 AND ${n} < ${N}) AS ${parts}`,
    ],
    [
      `${ofSample ? 0 : `CASE WHEN NOT ${isBlind} THEN coalesce(${sumOf(term)}, 0) END`} AS ${variance}`,
      `${sumOf(`(${term}) ** 2 / ${p}[5]`)} AS ${named('squares')}`,
    ],
    // Satterthwaite's, but no more than the rows that were seen allow.
    [
      `CAST(floor(1e-9 + greatest(1, least(${rows} - 1, ${variance} ** 2 / ${named('squares')}))) AS BIGINT) AS ${degrees}`,
    ],
    [
      `CASE WHEN ${variance} = 0 THEN 0 ELSE ${quantile(`${degrees}`)} * sqrt(${variance}) / ${weight} END AS ${marginOf(index)}`,
    ],
  ];
}

/** Selects a row for each group: its carried columns, and the value and margin of each aggregate. */
export function estimatorSql(query: EstimateQuery): string {
  const { rows, keys, carried, aggregates } = query;
  const quantile = quantileSql(query.confidence);
  const levels = aggregates.map((_, index) => levelsOf(query, index, quantile));
  const at = (level: number): string[] => levels.flatMap((each) => each[level] ?? []);
  const columns = carried.map(([name, sql]) => `${sql} AS ${name}`);
  const [stratum, stratumRows, stratumKept] = [STRATUM, STRATUM_ROWS, STRATUM_KEPT].map(({ name }) => identifier(name));
  const sizes = [`CAST(max(${stratumRows}) AS DOUBLE) AS ${N}`, `CAST(max(${stratumKept}) AS DOUBLE) AS ${n}`];
  const byStratum = `SELECT ${[...columns, ...sizes, ...at(0)]} ${rows} GROUP BY ${[...keys, stratum]}`;
  const known = [`bool_or(${n} < ${N}) AS ${own('partial')}`, `${query.noneMeansNone} AS ${own('none')}`];
  const byGroup = `SELECT ${[...columns, ...known, ...at(1)]} FROM (${byStratum}) ${keys.length > 0 ? `GROUP BY ${keys}` : ''}`;
  return [2, 3, 4].reduce((from, level) => `SELECT *, ${at(level)} FROM (${from})`, byGroup);
}
