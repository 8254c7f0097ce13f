// The side of a comparison that holds the column: the column itself, or a calendar function of it.
import { DAY_MS, floorDivide, integerScalar, type Scalar } from '../../schema/scalar.ts';
import type { ColumnType } from '../../schema/types.ts';
import type { Interval } from '../../schema/value-set.ts';
import type { IsColumn } from '../../sql/conditions.ts';
import { constantText, type Expression, sqlFold } from '../../sql/tree.ts';

export interface ColumnView {
  /** The type of what is compared. */
  readonly type: ColumnType;
  readonly of?: 'monthOfYear';
  /** Values of the column that cover those which the view maps into this interval. */
  widen(interval: Interval): Interval;
}

type Micros = (value: bigint) => bigint;

const DAY_MICROS = BigInt(DAY_MS) * 1000n;

/** The longest that each unit of `date_trunc` lasts. */
const UNIT_MICROS = new Map([
  ['second', 1_000_000n],
  ['minute', 60_000_000n],
  ['hour', 3_600_000_000n],
  ['day', DAY_MICROS],
  ['week', 7n * DAY_MICROS],
  ['month', 31n * DAY_MICROS],
  ['quarter', 92n * DAY_MICROS],
  ['year', 366n * DAY_MICROS],
]);

function yearStart(year: bigint): bigint {
  const date = new Date(0);
  date.setUTCFullYear(Math.min(Math.max(Number(year), -1), 10_001));
  return BigInt(date.getTime()) * 1000n;
}

/** A view whose value `v` stands for the instants from `start(v)` up to `end(v)`, by default the next value's start. */
function calendarView(
  type: ColumnType,
  column: ColumnType,
  start: Micros,
  end: Micros = (v) => start(v + 1n),
): ColumnView {
  const scalar = (micros: bigint): Scalar =>
    integerScalar(column === 'date' ? floorDivide(micros, DAY_MICROS) : micros);
  return {
    type,
    widen: ({ low, high, lowOpen, highOpen }) => ({
      low: low === undefined ? low : scalar(start(BigInt(low) + (lowOpen ? 1n : 0n))),
      high: high === undefined ? high : scalar(end(BigInt(high) - (highOpen ? 1n : 0n)) - 1n),
    }),
  };
}

export function viewOf(side: Expression | undefined, column: ColumnType, isColumn: IsColumn): ColumnView | undefined {
  if (!side) return undefined;
  const same = (interval: Interval): Interval => interval;
  if (isColumn(side)) return { type: column, widen: same };
  const [first, second] = side.children ?? [];
  const argument = side.child ?? second ?? first;
  if ((column !== 'timestamp' && column !== 'date') || !argument || !isColumn(argument)) return undefined;
  const word = second && first?.class === 'CONSTANT' ? sqlFold(constantText(first) ?? '') : undefined;
  const name = side.function_name === 'date_part' ? word : second ? undefined : side.function_name;
  if (side.cast_type?.id === 'DATE' || name === 'date') return calendarView('date', column, (day) => day * DAY_MICROS);
  if (name === 'year') return calendarView('long', column, yearStart);
  if (name === 'month') return { type: 'long', of: 'monthOfYear', widen: same };
  const unit = side.function_name === 'date_trunc' && column === 'timestamp' ? UNIT_MICROS.get(word ?? '') : undefined;
  const start: Micros = (micros) => micros;
  return unit ? calendarView('timestamp', column, start, (micros) => micros + unit) : undefined;
}
