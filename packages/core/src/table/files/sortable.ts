// Pure: compares the values of a column that is in memory, as DuckDB orders them: strings by their UTF-8, and NULL last.
import { sum } from '../../common/collections.ts';
import type { ColumnValues } from '../../schema/column-values.ts';
import type { Range, Scalar } from '../../schema/scalar.ts';
import { shortRange } from './describe.ts';

const LEAD_BYTES = 6;

export class Sortable {
  /** For each row, a number that orders it, but for strings that start alike. */
  private readonly leads: Float64Array;

  constructor(private readonly values: ColumnValues) {
    const { levels, numbers, text } = values;
    this.leads = new Float64Array(levels.length);
    for (let row = 0; row < levels.length; row++) {
      const value = numbers[row] as number;
      this.leads[row] = !levels[row] ? Infinity : text ? leadOf(text, value) : value;
    }
  }

  /** Of finite numbers, or else of strings. */
  static of(scalars: readonly (Scalar | null)[], isText: boolean): Sortable {
    const levels = Uint8Array.from(scalars, (value) => Number(value !== null));
    if (!isText) return new Sortable({ levels, numbers: Float64Array.from(scalars, Number) });
    const text = Buffer.alloc(sum(scalars, (value) => 4 + Buffer.byteLength(String(value))));
    let end = 0;
    const numbers = Float64Array.from(scalars, (value) => {
      const start = end;
      end = text.writeUInt32LE(text.write(String(value), start + 4), start) + Buffer.byteLength(String(value));
      return start;
    });
    return new Sortable({ levels, numbers, text });
  }

  at(row: number): Scalar | null {
    const { levels, numbers, text } = this.values;
    const value = numbers[row] as number;
    return !levels[row] ? null : text ? text.toString('utf8', value + 4, value + 4 + lengthAt(text, value)) : value;
  }

  compare(a: number, b: number): number {
    const x = this.leads[a] as number;
    const y = this.leads[b] as number;
    if (x !== y) return x < y ? -1 : 1;
    const { numbers, text } = this.values;
    return text && x !== Infinity ? compareRests(text, numbers[a] as number, numbers[b] as number) : 0;
  }

  /** Of the rows `order[start]` up to `order[end]`. */
  range(order: readonly number[], start = 0, end = order.length): Range {
    let [least, most, hasNull] = [-1, -1, false];
    for (let index = start; index < end; index++) {
      const row = order[index] as number;
      if (!this.values.levels[row]) hasNull = true;
      else if (least < 0) least = most = row;
      else if (this.compare(row, most) > 0) most = row;
      else if (this.compare(row, least) < 0) least = row;
    }
    return least < 0 ? [null, null, true] : shortRange(this.at(least) as Scalar, this.at(most) as Scalar, hasNull);
  }
}

const lengthAt = (text: Buffer, at: number): number =>
  (text[at] as number) |
  ((text[at + 1] as number) << 8) |
  ((text[at + 2] as number) << 16) |
  ((text[at + 3] as number) << 24);

function leadOf(text: Buffer, at: number): number {
  const length = lengthAt(text, at);
  let lead = 0;
  for (let index = 0; index < LEAD_BYTES; index++)
    lead = 256 * lead + (index < length ? (text[at + 4 + index] as number) : 0);
  return lead;
}

function compareRests(text: Buffer, a: number, b: number): number {
  const first = lengthAt(text, a);
  const second = lengthAt(text, b);
  for (let index = 4 + LEAD_BYTES, end = 4 + Math.min(first, second); index < end; index++) {
    const order = (text[a + index] as number) - (text[b + index] as number);
    if (order !== 0) return order;
  }
  return first - second;
}
