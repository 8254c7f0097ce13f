// Turns a result into the series and axes of one kind of chart. Nothing here draws.
import type { Value } from '#core/browser';
import { isNumeric, wholeText } from '#explore';
import type { Answer } from '../api.ts';
import { type ChartKind, distinct, MOST_BARS, MOST_SERIES, type Roles, rolesOf } from './choose.ts';

const MOST_SCATTERED = 10_000;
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
      const margin = stats?.margins?.[row]?.[column] ?? undefined;
      const point = { x: places[row] ?? Number.NaN, y: numberOf(values[column]), margin };
      // A NULL leaves a gap in a line.
      const hasPlace = Number.isFinite(point.x) && !(kind === 'bar' && point.x >= MOST_BARS);
      if (hasPlace && (Number.isFinite(point.y) || kind === 'line')) one.points.push(point);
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
