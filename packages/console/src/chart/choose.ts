// Decides what a result's chart shows. Nothing here draws.
import type { Value } from '../../../core/src/result/result.ts';
import { isNumeric } from '../../../explore/src/figures.ts';
import type { Answer } from '../api.ts';
import { wholeText } from '../result/cells.ts';

export const CHART_KINDS = ['line', 'bar', 'scatter'] as const;
export type ChartKind = (typeof CHART_KINDS)[number];

/** As many as have a colour each. */
const MOST_SERIES = 8;
const MOST_BARS = 100;
const MOST_SCATTERED = 10_000;
/** More columns are a listing, and are charted only on request. */
const MOST_CHARTED_COLUMNS = 4;
/** Numbers further apart in size than this cannot share an axis. */
const SCALE_GAP = 10;

export interface Point {
  readonly x: number;
  readonly y: number;
  readonly margin?: number;
}

export interface ChartPlan {
  readonly xName: string;
  readonly isTime: boolean;
  /** Where x is a place in this list. */
  readonly labels?: string[];
  readonly series: readonly { name: string; points: Point[]; onRight: boolean }[];
  readonly leftName: string;
  readonly rightName: string;
  readonly title: string;
  /** How much is drawn, where that is not all. */
  readonly limits: string[];
}

interface Roles {
  readonly x: number;
  readonly ys: readonly number[];
  /** How many columns could have been among those. */
  readonly numbers: number;
  /** A series for each of its values. */
  readonly by?: number;
}

function columnsByType({ columns }: Answer): Record<'times' | 'numbers' | 'texts', number[]> {
  const having = (test: (type: string) => boolean): number[] =>
    columns.flatMap(({ name, type }, index) => (test(type) && !/^(\w+_(error|bound))\(/.test(name) ? [index] : []));
  return {
    times: having((type) => /^(timestamp[^[]*|date)$/.test(type)),
    numbers: having(isNumeric),
    texts: having((type) => /^(string|bool|enum.*|uuid)$/.test(type)),
  };
}

function rolesOf(answer: Answer, kind: ChartKind): Roles | undefined {
  const { times, numbers, texts } = columnsByType(answer);
  const x = {
    line: [...times, ...(numbers.length > 1 ? numbers : texts)],
    bar: [...times, ...texts, ...numbers],
    scatter: numbers.length > 1 ? numbers : times,
  }[kind][0];
  const others = numbers.filter((column) => column !== x);
  // Beside an estimate, other numbers are mostly its bounds under an alias.
  const estimates = others.filter((column) => answer.stats?.margins?.some((row) => row[column] !== null));
  const ys = estimates.length > 0 ? estimates : others;
  const by = texts.find((column) => column !== x);
  if (x === undefined || ys.length === 0) return undefined;
  return { x, by, numbers: ys.length, ys: ys.slice(0, by === undefined && kind !== 'scatter' ? MOST_SERIES : 1) };
}

const distinct = ({ rows }: Answer, column: number): number => new Set(rows.map((row) => row[column])).size;

function likeliest(answer: Answer): ChartKind {
  const { times, numbers, texts } = columnsByType(answer);
  const [first = 0] = numbers;
  if (times.length > 0) return 'line';
  if (texts.length > 0) return numbers.length > 1 && answer.rows.length > MOST_BARS ? 'scatter' : 'bar';
  const rises = answer.rows.every(
    (row, index) => index === 0 || Number(row[first]) > Number(answer.rows[index - 1]?.[first]),
  );
  const isWhole = /^(int|long)$/.test(answer.columns[first]?.type ?? '');
  if (rises) return 'line';
  return isWhole && answer.rows.length <= MOST_BARS && distinct(answer, first) === answer.rows.length
    ? 'bar'
    : 'scatter';
}

export function chartKinds(answer: Answer): { possible: ChartKind[]; best?: ChartKind } {
  const possible = CHART_KINDS.filter((kind) => answer.rows.length > 0 && rolesOf(answer, kind));
  const charted = Object.values(columnsByType(answer)).flat().length;
  const isSummary = answer.rows.length > 1 && (charted <= MOST_CHARTED_COLUMNS || answer.stats?.approximate);
  return { possible, best: isSummary ? possible.find((kind) => kind === likeliest(answer)) : undefined };
}

const numberOf = (value: Value = null): number =>
  value !== null && Number.isFinite(Number(value)) ? Number(value) : Number.NaN;

/** Gives each row its place on the x axis. Bars and texts take theirs in the result's order. */
function axisOf({ columns, rows }: Answer, kind: ChartKind, { x, by }: Roles) {
  const type = columns[x]?.type ?? '';
  const isTime = /^(timestamp|date)/.test(type);
  if (kind !== 'bar' && (isTime || isNumeric(type)))
    return { isTime, places: rows.map((row) => (isTime ? Date.parse(String(row[x])) : numberOf(row[x]))) };
  const labels: string[] = [];
  const known = new Map<string, number>();
  const places = rows.map((row) => {
    const label = isTime ? wholeText(row[x]).replace(/(T00:00)?:00\.000Z$/, '') : wholeText(row[x]);
    // With one series, two rows of one label get a bar each.
    const place = (by === undefined ? undefined : known.get(label)) ?? labels.push(label) - 1;
    known.set(label, place);
    return place;
  });
  return { isTime: false, places, labels };
}

export function planChart(answer: Answer, kind: ChartKind): ChartPlan | undefined {
  const given = rolesOf(answer, kind);
  if (!given) return undefined;
  const { columns, rows, stats } = answer;
  const nameOf = (column: number): string => columns[column]?.name ?? '';
  const isMany = given.by !== undefined && distinct(answer, given.by) > MOST_SERIES;
  const roles = isMany && kind !== 'line' ? { ...given, by: undefined } : given;
  const { x, ys, by } = roles;
  const { isTime, places, labels } = axisOf(answer, kind, roles);
  if (isMany && labels && by === undefined)
    for (const [row, values] of rows.entries()) labels[row] += `, ${wholeText(values[given.by ?? 0])}`;

  const series = new Map<string, { name: string; column: number; points: Point[] }>();
  for (const [row, values] of (kind === 'scatter' ? rows.slice(0, MOST_SCATTERED) : rows).entries()) {
    for (const column of ys) {
      const name = by === undefined ? nameOf(column) : wholeText(values[by]);
      const one = series.get(`${column} ${name}`) ?? { name, column, points: [] };
      series.set(`${column} ${name}`, one);
      const point = {
        x: places[row] ?? Number.NaN,
        y: numberOf(values[column]),
        margin: stats?.margins?.[row]?.[column] ?? undefined,
      };
      // A NULL leaves a gap in a line.
      if (
        Number.isFinite(point.x) &&
        (Number.isFinite(point.y) || kind === 'line') &&
        !(kind === 'bar' && point.x >= MOST_BARS)
      )
        one.points.push(point);
    }
  }
  const drawn = [...series.values()].slice(0, MOST_SERIES);
  const sizes = drawn.map(({ points }) => points.reduce((most, { y }) => Math.max(most, Math.abs(y) || 0), 0));
  const onRight = sizes.map(
    (size) =>
      by === undefined && size > 0 && Math.abs(Math.log(size / (sizes.find(Boolean) ?? 1))) > Math.log(SCALE_GAP),
  );
  const side = (right: boolean): string =>
    [...new Set(drawn.filter((_, at) => onRight[at] === right).map(({ column }) => nameOf(column)))].join(', ');
  const hasMargins = drawn.some(({ points }) => points.some(({ margin }) => margin));
  return {
    xName: nameOf(x),
    isTime,
    labels: kind === 'bar' ? labels?.slice(0, MOST_BARS) : labels,
    series: drawn.map(({ name, points }, at) => ({
      name,
      points: points.sort((a, b) => a.x - b.x),
      onRight: onRight[at] ?? false,
    })),
    leftName: side(false),
    rightName: side(true),
    title: `${kind} chart of ${ys.map(nameOf).join(', ')} by ${nameOf(x)}${by === undefined ? '' : ` and ${nameOf(by)}`}${hasMargins ? ', with error bars' : ''}`,
    limits: [
      kind === 'bar' && (labels?.length ?? 0) > MOST_BARS && `the first ${MOST_BARS} bars`,
      kind === 'scatter' && rows.length > MOST_SCATTERED && `the first ${MOST_SCATTERED} points`,
      roles.numbers > ys.length && `${ys.length} of ${roles.numbers} columns of numbers`,
      series.size > MOST_SERIES && `the first ${MOST_SERIES} of ${series.size} series`,
    ].filter((text) => text !== false),
  };
}
