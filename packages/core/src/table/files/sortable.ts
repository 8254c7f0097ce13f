// Pure: compares the values of a column that is in memory, as DuckDB orders them: strings by their UTF-8, and NULL last.
import { viewOf } from '../../common/bytes.ts';
import { sum } from '../../common/collections.ts';
import type { ColumnValues } from '../../schema/column-values.ts';
import type { Range, Scalar } from '../../schema/scalar.ts';
import { shortRange } from './describe.ts';

const LEAD_BYTES = 6;

/** Past this many different strings, a column is not worth a dictionary. */
const DICTIONARY_VALUES = 1024;

export class Sortable {
  /** For each row, a number that orders it, but for strings that start alike. With a dictionary, its place there. */
  readonly leads: Float64Array;
  /** If its strings are few: a row with each, in their order. */
  readonly dictionary: readonly number[] | undefined;

  constructor(readonly values: ColumnValues) {
    const { levels, numbers, text } = values;
    this.leads = text || levels.includes(0) ? new Float64Array(levels.length) : numbers;
    this.dictionary = text && ranked({ levels, numbers, text }, this.leads);
    if (this.dictionary || this.leads === numbers) return;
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
    return text && !this.dictionary && x !== Infinity
      ? compareText(text, numbers[a] as number, numbers[b] as number)
      : 0;
  }

  /** Of the rows `order[start]` up to `order[end]`. */
  range(order: readonly number[], start = 0, end = order.length): Range {
    const { leads } = this;
    let [least, most, low, high, hasNull] = [-1, -1, Infinity, -Infinity, false];
    const mayTie = this.values.text && !this.dictionary;
    for (let index = start; index < end; index++) {
      const row = order[index] as number;
      const lead = leads[row] as number;
      hasNull ||= lead === Infinity;
      if (lead === Infinity) continue;
      if (lead < low || (mayTie && lead === low && this.compare(row, least) < 0)) {
        least = row;
        low = lead;
      }
      if (lead > high || (mayTie && lead === high && this.compare(row, most) > 0)) {
        most = row;
        high = lead;
      }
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

function compareText(text: Buffer, a: number, b: number): number {
  const first = lengthAt(text, a);
  const second = lengthAt(text, b);
  for (let index = 4, end = 4 + Math.min(first, second); index < end; index++) {
    const order = (text[a + index] as number) - (text[b + index] as number);
    if (order !== 0) return order;
  }
  return first - second;
}

/** Gives each row the rank of its string, and returns a row for each rank. Undefined if the strings are too many. */
function ranked({ levels, numbers, text }: Required<ColumnValues>, ranks: Float64Array): number[] | undefined {
  const [view, firstRows] = [viewOf(text), [] as number[]];
  const [slots, most] = [new Int32Array(4 * DICTIONARY_VALUES), Math.min(DICTIONARY_VALUES, levels.length / 4)];
  for (let row = 0; row < levels.length; row++) {
    if (!levels[row]) continue;
    const at = numbers[row] as number;
    let slot = hashOf(view, at) % slots.length;
    while (slots[slot] && !isSame(view, at, numbers[(slots[slot] as number) - 1] as number))
      slot = (slot + 1) % slots.length;
    if (!slots[slot] && firstRows.push(row) > most) return undefined;
    slots[slot] ||= row + 1;
    ranks[row] = (slots[slot] as number) - 1;
  }
  firstRows.sort((a, b) => compareText(text, numbers[a] as number, numbers[b] as number));
  const rankOfRow = new Uint16Array(levels.length);
  for (const [rank, row] of firstRows.entries()) rankOfRow[row] = rank;
  for (let row = 0; row < levels.length; row++)
    ranks[row] = levels[row] ? (rankOfRow[ranks[row] as number] as number) : Infinity;
  return firstRows;
}

// These two read a string and its length four bytes at a time. The last four may overlap those before.
function hashOf(view: DataView, at: number): number {
  const last = at + view.getInt32(at, true);
  let hash = view.getInt32(last, true);
  for (let word = at; word < last; word += 4)
    hash = Math.imul(hash ^ (hash >>> 15), 0x2c1b3c6d) ^ view.getInt32(word, true);
  return Math.imul(hash ^ (hash >>> 15), 0x297a2d39) >>> 8;
}

function isSame(view: DataView, a: number, b: number): boolean {
  const length = view.getInt32(a, true);
  for (let word = 0; word < length; word += 4)
    if (view.getInt32(a + word, true) !== view.getInt32(b + word, true)) return false;
  return view.getInt32(a + length, true) === view.getInt32(b + length, true);
}
