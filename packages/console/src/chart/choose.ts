// Chooses the kinds of chart that suit a result, and the part that each column plays in them.
import { isNumeric } from '#explore';
import type { Answer } from '../api.ts';

export const CHART_KINDS = ['line', 'bar', 'scatter'] as const;
export type ChartKind = (typeof CHART_KINDS)[number];

/** As many as have a colour each. */
export const MOST_SERIES = 8;
export const MOST_BARS = 100;
/** More columns are a listing, and are charted only on request. */
const MOST_CHARTED_COLUMNS = 4;

export interface Roles {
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

export function rolesOf(answer: Answer, kind: ChartKind): Roles | undefined {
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

export const distinct = ({ rows }: Answer, column: number): number => new Set(rows.map((row) => row[column])).size;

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
