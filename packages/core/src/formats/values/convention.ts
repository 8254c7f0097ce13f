// Settles from a survey how a file writes numbers and dates. A value such as 1,250 or 01/02/2026 has two readings.
// The other values of its column choose one, or else the other columns do. Where they disagree, the user must.

import { sum } from '../../common/collections.ts';
import { shown } from '../../common/errors.ts';
import { type ColumnType, kindOf } from '../../schema/types.ts';
import type { Seen, SourceTable } from '../source/input.ts';
import type { ReadOptions } from '../source/read-options.ts';
import { DATES, NUMBERS, type Shape } from './spelling.ts';

export type Family = 'number' | 'date';
type Mark = '.' | ',';
type Order = 'dmy' | 'mdy';

/** Why some values cannot be read until the user says how. */
export interface Doubt {
  readonly message: string;
  /** They are few, so they are bad rows. Otherwise the whole file is refused. */
  readonly isOfFew?: boolean;
}

export interface Spelling {
  /** What every value is, once normalized, if the column has any that need it. */
  readonly kind?: Family;
  /** The decimal mark, where numbers need normalizing. With `unclear`, none that has a mark is read. */
  readonly decimal?: Mark | 'unclear';
  /** Where numbers are decorated: their currency, or the empty string. */
  readonly currency?: string;
  readonly order?: Order | 'unclear';
  readonly hasDates: boolean;
  readonly doubts: Partial<Record<Family, Doubt>>;
}

/** A surveyed field, and what it is to become, if that is known. */
interface Column {
  readonly seen: Seen;
  readonly family: Family | 'other' | undefined;
}

/** Values that are rarer than this beside the others are slips, and no sign of a convention. */
const SLIPS = 0.05;

export function familyOf(type: ColumnType): Family | 'other' {
  const kind = kindOf(type);
  if (kind === 'date' || kind === 'timestamp') return 'date';
  return /^(int|long|double|decimal)$/.test(kind) ? 'number' : 'other';
}

const count = ({ shapes }: Seen, ...wanted: Shape[]): number => sum(wanted, (shape) => shapes[shape]?.count ?? 0);

const example = ({ shapes }: Seen, ...wanted: Shape[]): string =>
  shown(wanted.map((shape) => shapes[shape]?.example).find(Boolean) ?? '');

const isOnly = (seen: Seen, shapes: readonly Shape[]): boolean =>
  Object.keys(seen.shapes).every((shape) => shapes.includes(shape as Shape));

/** The choice that most values show. Values that fit either choice are trusted to it only if the rest are slips. */
function vote<T>([a, forA]: [T, number], [b, forB]: [T, number], either: number): T | undefined {
  const [most, least] = [Math.max(forA, forB), Math.min(forA, forB)];
  if (most === least || (either > 0 && least > SLIPS * most)) return undefined;
  return forA > forB ? a : b;
}

/** Between commas, a quoted 10,12 may be a list, so 1,234 and 1.234 beside it still count for the dot. */
function ownMark(seen: Seen, delimiter: string | undefined): Mark | undefined {
  const [dots, commas] = [count(seen, 'plain', 'dot'), count(seen, 'comma')];
  const either = count(seen, 'dotOrGroup', 'commaOrGroup');
  return vote<Mark>(['.', dots + (commas > 0 && delimiter === ',' ? either : 0)], [',', commas], either);
}

const ownOrder = (seen: Seen): Order | undefined =>
  vote<Order>(['dmy', count(seen, 'dayFirst')], ['mdy', count(seen, 'monthFirst')], count(seen, 'eitherFirst'));

/** What the columns of a file show, each by itself. */
class Evidence {
  /** Of all the columns that hold numbers, and of those that are not to be stored as text. */
  readonly marks = new Set<Mark>();
  readonly storedMarks = new Set<Mark>();
  readonly orders = new Set<Order>();
  readonly storedOrders = new Set<Order>();
  readonly hasDots: boolean;

  constructor(
    columns: readonly Column[],
    readonly delimiter: string | undefined,
  ) {
    const numeric = columns.filter(({ seen, family }) => family === 'number' || isOnly(seen, NUMBERS));
    const stored = numeric.filter(({ family }) => family !== 'other');
    this.hasDots = stored.some(({ seen }) => count(seen, 'plain', 'dot', 'dotOrGroup') > 0);
    for (const { seen, family } of numeric) {
      const mark = this.markOf(seen);
      if (mark) this.marks.add(mark);
      if (mark && family !== 'other') this.storedMarks.add(mark);
    }
    for (const { seen, family } of columns) {
      const order = (family === 'date' || isOnly(seen, ['iso', ...DATES])) && ownOrder(seen);
      if (order) this.orders.add(order);
      if (order && family !== 'other') this.storedOrders.add(order);
    }
  }

  /** One stray comma must not make thousands of every 1.234 in the file. */
  markOf(seen: Seen): Mark | undefined {
    const mark = ownMark(seen, this.delimiter);
    const isSlip = this.delimiter !== ';' && this.hasDots && 100 * count(seen, 'comma') < seen.values;
    return mark === ',' && isSlip ? '.' : mark;
  }
}

const onlyOne = <T>(choices: ReadonlySet<T>): T | undefined => (choices.size === 1 ? [...choices][0] : undefined);

function markOf({ seen, family }: Column, file: Evidence): { mark?: Mark | 'unclear'; doubt?: Doubt } {
  const { delimiter } = file;
  const doubt = (isOfFew: boolean, ...shapes: Shape[]): Doubt => ({
    message: `it is not clear what the decimal mark is in ${example(seen, ...shapes)}; give --decimal . or --decimal ,`,
    isOfFew,
  });
  const own = file.markOf(seen);
  if (own) {
    const thousands = own === '.' ? 'commaOrGroup' : 'dotOrGroup';
    if (seen.shapes[thousands] && file.storedMarks.size > 1) return { doubt: doubt(false, thousands) };
    const mayBeList = own === ',' && delimiter === ',' && file.hasDots && !family;
    if (mayBeList) return { doubt: doubt(false, 'comma') };
    const others: Shape[] = own === '.' ? ['comma'] : ['plain', 'dot'];
    return { mark: own, doubt: count(seen, ...others) > 0 ? doubt(true, ...others) : undefined };
  }
  if (seen.shapes.comma) return { doubt: doubt(false, 'comma') };

  const hasCommas = (delimiter === ',' ? file.storedMarks : file.marks).has(',');
  const shared = delimiter === ',' ? (hasCommas ? undefined : '.') : onlyOne(file.marks);
  // Elsewhere 1.234 is in plain form.
  const isDotInDoubt =
    (delimiter === ';' && !shared) || (hasCommas && !shared) || (seen.currencies.has('€') && file.marks.size === 0);
  const unclear = (shared ? 0 : count(seen, 'commaOrGroup')) + (isDotInDoubt ? count(seen, 'dotOrGroup') : 0);
  if (unclear === 0) return { mark: shared };
  const areFew = 2 * count(seen, 'commaOrGroup', 'dotOrGroup') < seen.values;
  return { mark: 'unclear', doubt: doubt(areFew, 'commaOrGroup', 'dotOrGroup') };
}

function currencyOf({ shapes, currencies }: Seen): { currency?: string; doubt?: Doubt } {
  const [first, second] = [...currencies].sort(([, a], [, b]) => b.count - a.count);
  if (!first || !second) return { currency: shapes.decorated && (first?.[0] ?? '') };
  const message = `${shown(first[1].example)} and ${shown(second[1].example)} differ in currency; make the column a string with --columns`;
  return { currency: first[0], doubt: { message, isOfFew: first[1].count > second[1].count } };
}

function numbersOf(column: Column, file: Evidence, { decimal: given }: ReadOptions) {
  const { seen } = column;
  const { mark, doubt } = given ? { mark: given, doubt: undefined } : markOf(column, file);
  const money = currencyOf(seen);
  const isLocal =
    count(seen, 'commaOrGroup', 'spaced', 'dot', 'comma', 'decorated') > 0 ||
    (mark !== undefined && mark !== '.' && count(seen, 'dotOrGroup', 'plain') > 0);
  return {
    decimal: isLocal ? (mark ?? '.') : undefined,
    currency: money.currency,
    doubt: [doubt, money.doubt].find((each) => each && !each.isOfFew) ?? doubt ?? money.doubt,
  };
}

function datesOf(seen: Seen, file: Evidence, { dateFormat }: ReadOptions): { order: Spelling['order']; doubt?: Doubt } {
  if (dateFormat) return { order: /^[^dm]*d/i.test(dateFormat) ? 'dmy' : 'mdy' };
  const [own, either] = [ownOrder(seen), count(seen, 'eitherFirst')];
  const isMixed = seen.shapes.dayFirst && seen.shapes.monthFirst;
  const order =
    either > 0 && file.storedOrders.size > 1 ? undefined : (own ?? (isMixed ? undefined : onlyOne(file.orders)));
  const unread = count(seen, 'shortYear') + (order ? 0 : count(seen, 'dayFirst', 'monthFirst', 'eitherFirst'));
  const doubt = (shape: Shape, fault: string) => {
    const message = `${example(seen, shape)} ${fault}`;
    return { order: order ?? 'unclear', doubt: { message, isOfFew: 2 * unread < seen.values } } as const;
  };
  if (seen.shapes.shortYear)
    return doubt('shortYear', 'has no full year; give --date-format, such as DD/MM/YY, or a type in --columns');
  if (isMixed)
    return doubt('dayFirst', `has its day first, and ${example(seen, 'monthFirst')} its month; give --date-format`);
  if (either > 0 && !order)
    return doubt('eitherFirst', 'could have its day or its month first; give --date-format dmy or mdy');
  return { order: order ?? 'mdy' };
}

/** How each surveyed field is written. `types` are those of the fields that have a column already, or are left out. */
export function spellingsOf(
  { fields, options = {} }: SourceTable,
  types: readonly (ColumnType | undefined)[] = [],
): (Spelling | undefined)[] {
  const columns = fields.flatMap(({ seen }, index): Column[] => {
    const type = types[index];
    return seen ? [{ seen, family: type && familyOf(type) }] : [];
  });
  const file = new Evidence(columns, options.delimiter);
  return columns.map((column) => {
    const { seen } = column;
    const [numbers, dates] = [numbersOf(column, file, options), datesOf(seen, file, options)];
    const hasDates = count(seen, ...DATES) > 0;
    const isNumber = (numbers.decimal ?? numbers.doubt) && isOnly(seen, NUMBERS);
    const kind = isNumber ? 'number' : hasDates && isOnly(seen, ['iso', ...DATES]) ? 'date' : undefined;
    const { decimal, currency } = numbers;
    const doubts = { number: numbers.doubt, date: dates.doubt };
    return { kind, decimal, currency, order: dates.order, hasDates, doubts };
  });
}
