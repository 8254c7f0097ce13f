// Finds the rows of JSON: objects one after another, in arrays, or in the array at a path inside each value. Files,
// bodies, objects and messages all come through here. Each value becomes a row or a fault, or else the input is refused.

import { invalid, shown, tooLarge } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import { keysOfPath } from '../../schema/reading.ts';
import type { Root } from '../source/input.ts';
import { ROW_TOO_LARGE } from '../source/line-faults.ts';
import { endByBrackets, endByLines, endOfElement, endOfValue, isWholeInput, unlessScrapFollows } from './recover.ts';
import type { RowScanner } from './row.ts';
import {
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  isOpener,
  OPEN_ARRAY,
  OPEN_OBJECT,
  SAW_LINE_END,
  Tokenizer,
} from './tokens.ts';
import { BYTE_ORDER_MARK, type ByteSource, ByteWindow, CR, END, isSpace, LF, PADDING, WINDOW_BYTES } from './window.ts';

/** A line if it is above zero. Otherwise the number of a row that has no line to itself, negated. */
export type Place = number;

export const placeText = (place: Place): string => (place > 0 ? `line ${place}` : `row ${-place}`);

export interface Fault {
  readonly place: Place;
  readonly reason: string;
  readonly text: string;
  readonly isTooLarge?: boolean;
}

export interface RowSink {
  readonly scanner: RowScanner;
  /** Takes the row that the scanner holds, or returns why not. */
  take(place: Place): string | undefined;
  /** Whether that row is of nothing but known columns. */
  fits(): boolean;
  /** Otherwise `fault` throws. */
  readonly skipsBadRows: boolean;
  fault(fault: Fault): void;
}

const TOO_LARGE = Number.MIN_SAFE_INTEGER;
const RECORD_SEPARATOR = 0x1e;
const EXCERPT_BYTES = 1024;
/** About a millisecond of work. A query waits that long at each of its steps. */
const PAUSE_BYTES = 128 * 1024;

type Scan = (bytes: Buffer, from: number) => number;

export class JsonReader {
  /** The first few keys that were beside the root, and so left out. */
  readonly besideRoot = new Set<string>();
  /** How many values were at the top level. */
  values = 0;
  private readonly input: ByteWindow;
  private readonly keys: readonly string[];
  private readonly tokens = new Tokenizer();
  private position = 0;
  private line = 1;
  /** Counts good and bad rows alike. */
  private rows = 0;
  /** How often the end of a broken element was guessed. */
  private guesses = 0;
  private pauseAt = PAUSE_BYTES;
  private hasBareRows = false;

  constructor(
    source: ByteSource,
    private readonly sink: RowSink,
    private readonly root?: Root,
    /** What the bytes were converted from, for messages. */
    private readonly encoding?: string,
  ) {
    this.input = new ByteWindow(source);
    this.keys = (root && keysOfPath(root.path)) ?? [];
  }

  /** Pauses now and then, so that a caller can let other work in. */
  *read(): Generator<void> {
    for (let byte = this.nextValue(); byte !== END; byte = this.nextValue()) {
      const isBare = this.keys.length === 0 || this.isBare(byte);
      if (isBare && byte !== OPEN_ARRAY) this.bareRow(byte);
      else if (this.mayEnter(isBare)) yield* this.container(isBare);
      this.values++;
      if (this.isDue()) yield;
    }
    this.input.close();
  }

  private isDue(): boolean {
    if (this.position < this.pauseAt) return false;
    this.pauseAt = this.position + PAUSE_BYTES;
    return true;
  }

  private readonly scanValue: Scan = (bytes, from) => this.tokens.value(bytes, from);
  private readonly scanKey: Scan = (bytes, from) => this.tokens.string(bytes, from);
  private readonly scanRow: Scan = (bytes, from) => this.sink.scanner.scan(bytes, from);

  private readonly scanBareRow: Scan = (bytes, from) =>
    unlessScrapFollows(bytes, this.sink.scanner.scan(bytes, from), this.sink.scanner.saw);

  private readonly scanContainer: Scan = (bytes, from) => {
    this.tokens.saw = 0;
    return unlessScrapFollows(bytes, this.tokens.value(bytes, from), this.tokens.saw);
  };

  /** Where the value at the position ends, or `~offset` of its fault from that position, or `TOO_LARGE`. */
  private parse(scan: Scan): number {
    const { input, position } = this;
    if (input.at(position) === END) return ~0;
    for (;;) {
      const from = position - input.start;
      const end = scan(input.bytes, from);
      const reached = end < 0 ? ~end : end;
      if (reached - from > limits.rowBytes) return TOO_LARGE;
      if (reached + PADDING < input.length || input.start + input.length === input.size)
        return end < 0 ? ~(reached - from) : input.start + end;
      input.load(position, Math.max(WINDOW_BYTES, Math.min(4 * (input.length - from), limits.rowBytes + 2 * PADDING)));
    }
  }

  private moveTo(position: number): void {
    this.line += this.input.lineEnds(this.position, position);
    this.position = position;
  }

  /** Passes spaces, and gives the byte after them. */
  private next(): number {
    for (; ; this.position++) {
      const byte = this.input.at(this.position);
      if (!isSpace(byte)) return byte;
      if (byte === LF || (byte === CR && this.input.at(this.position + 1) !== LF)) this.line++;
    }
  }

  /** Files that were joined keep their byte-order marks, and RFC 7464 puts a separator before each value. */
  private nextValue(): number {
    for (;;) {
      const byte = this.next();
      if (byte === RECORD_SEPARATOR || byte === 11 || byte === 12) this.position++;
      else if (byte === BYTE_ORDER_MARK && this.input.text(this.position, this.position + 3) === '\ufeff')
        this.position += 3;
      else return byte;
    }
  }

  private isBare(byte: number): boolean {
    if (!this.root?.isDefault) return false;
    if (byte !== OPEN_OBJECT) return true;
    const { scanner } = this.sink;
    if (this.parse(this.scanRow) < 0 || scanner.count === 0) return false;
    return !scanner.toArray().some(({ key }) => key.name === this.keys[0]) && this.sink.fits();
  }

  private bareRow(byte: number): void {
    const end = this.parse(byte === OPEN_OBJECT ? this.scanBareRow : this.scanValue);
    this.hasBareRows ||= byte === OPEN_OBJECT;
    this.rows++;
    if (end < 0) this.brokenValue(end);
    else if (byte !== OPEN_OBJECT) this.noObject(this.line, endByLines(this.input, this.position));
    else this.row(this.sink.scanner.saw & SAW_LINE_END ? -this.rows : this.line, end);
  }

  private row(place: Place, end: number): void {
    const reason = this.sink.scanner.fault(this.encoding) ?? this.sink.take(place);
    if (reason !== undefined) this.reject(place, reason, end);
    else if (this.sink.scanner.saw & SAW_LINE_END) this.moveTo(end);
    else this.position = end;
  }

  private reject(place: Place, reason: string, end: number, isTooLarge = false): void {
    const cut = end - this.position > limits.rowBytes ? this.position + EXCERPT_BYTES : end;
    this.sink.fault({ place, reason, text: this.input.text(this.position, cut).trimEnd(), isTooLarge });
    this.moveTo(end);
  }

  private noObject(place: Place, end: number): void {
    const text = this.input.text(this.position, Math.min(end, this.position + EXCERPT_BYTES));
    this.reject(place, `a row must be a JSON object: ${shown(text)}`, end);
  }

  /** What is wrong with the value at the position, given what `parse` returned, and where it ends if that is known. */
  private faultOf(parsed: number, end = this.input.size): string {
    const { input, position } = this;
    if (parsed === TOO_LARGE) return ROW_TOO_LARGE;
    const at = Math.min(position + ~parsed, end);
    const lines = input.lineEnds(position, at);
    const excerpt = input.text(Math.max(position, at - 60), Math.min(at + 40, end)).trim();
    const isComment = /^(\/[/*]|#)/.test(input.text(at, at + 2));
    const cause = at === input.size ? ' (it ends too soon)' : isComment ? ' (it has a comment)' : '';
    return `this is not valid JSON${lines > 0 ? `, at line ${this.line + lines}` : ''}${cause}${excerpt && `: ${shown(excerpt)}`}`;
  }

  private brokenValue(parsed: number): void {
    const { input, position } = this;
    const isTooLarge = parsed === TOO_LARGE;
    const hint = isTooLarge && !this.root ? '; if it holds an array of rows, give json_root' : '';
    // Its end may be gigabytes away.
    if (isTooLarge && !this.sink.skipsBadRows) this.reject(this.line, ROW_TOO_LARGE + hint, position, true);
    const end = (isTooLarge && endByBrackets(input, position)) || endOfValue(input, position);
    // So much is many rows, and not one.
    if (!isTooLarge && end - position > limits.rowBytes) throw this.broken(parsed);
    this.reject(this.line, this.faultOf(parsed, end) + hint, end, isTooLarge);
  }

  /** Refuses the input, since no one row is to blame. */
  private broken(parsed = ~0): Error {
    return (parsed === TOO_LARGE ? tooLarge : invalid)(`line ${this.line}: ${this.faultOf(parsed)}`);
  }

  /**
   * Whether to enter an array or a wrapper. One among several values is checked first, and rejected whole, since its rows
   * could not be taken back. One that is the whole input is entered, so that a broken row in it is rejected alone.
   */
  private mayEnter(isArray: boolean): boolean {
    const { input, position } = this;
    const first = input.at(input.after(position + 1, isSpace));
    const mayHoldRows = !isArray || first === OPEN_OBJECT;
    if (mayHoldRows && !this.sink.skipsBadRows) return true;
    const end = this.parse(this.scanContainer);
    if (end === TOO_LARGE ? isOpener(input.at(position)) : end >= 0 && mayHoldRows) return true;
    if (end < 0) {
      if (this.values === 0 && isWholeInput(input, position)) return true;
      this.rows++;
      this.brokenValue(end);
      return false;
    }
    const after = input.at(input.after(end, isSpace));
    const isAmongObjects = this.hasBareRows || after === OPEN_OBJECT;
    if (first === CLOSE_ARRAY ? !isAmongObjects : this.values === 0 && after === END) return true;
    this.rows++;
    this.noObject(this.line, end);
    return false;
  }

  private *container(isArray: boolean): Generator<void> {
    const { guesses } = this;
    yield* isArray ? this.array() : this.wrapper();
    const { line } = this;
    const next = this.nextValue();
    // What is left over shows that some row did not end where it seemed to.
    if (next !== END && !isOpener(next) && (this.guesses > guesses || this.line === line)) throw this.broken();
  }

  private *array(): Generator<void> {
    this.position++;
    for (let byte = this.next(); byte !== CLOSE_ARRAY; byte = this.next()) {
      const end = this.parse(byte === OPEN_OBJECT ? this.scanRow : this.scanValue);
      this.rows++;
      if (end < 0 || byte !== OPEN_OBJECT) this.brokenElement(end);
      else {
        this.row(-this.rows, end);
        this.separator(CLOSE_ARRAY);
      }
      if (this.isDue()) yield;
    }
    this.position++;
  }

  private separator(closer: number): void {
    const byte = this.next();
    if (byte === COMMA) this.position++;
    else if (byte !== closer) throw this.broken();
  }

  private brokenElement(parsed: number): void {
    const found = endOfElement(this.input, this.position, parsed === TOO_LARGE ? Infinity : limits.rowBytes);
    if (!found) throw this.broken(parsed < 0 ? parsed : ~(parsed - this.position));
    if (parsed < 0) this.guesses++;
    if (parsed >= 0) this.noObject(-this.rows, found.end);
    else this.reject(-this.rows, this.faultOf(parsed, found.end), found.end, parsed === TOO_LARGE);
    this.moveTo(found.next);
  }

  /** Reads the rows at the root, and rejects a value that has none. */
  private *wrapper(): Generator<void> {
    const { position, line } = this;
    if (yield* this.descend(0)) return;
    const end = this.position;
    [this.position, this.line] = [position, line];
    this.rows++;
    this.reject(line, `there is no array at ${this.root?.path}, the json_root`, end);
  }

  /** Passes a value that the first keys of the root lead to. Returns whether the rest lead to an array. */
  private *descend(depth: number): Generator<void, boolean> {
    const wanted = this.keys[depth];
    if (this.next() !== (wanted === undefined ? OPEN_ARRAY : OPEN_OBJECT)) {
      this.skipValue();
      return false;
    }
    if (wanted === undefined) {
      yield* this.array();
      return true;
    }
    let found: boolean | undefined;
    for (this.position++; this.next() !== CLOSE_OBJECT; this.separator(CLOSE_OBJECT)) {
      const key = this.key();
      if (key === wanted && found !== undefined)
        throw invalid(`line ${this.line}: the key ${shown(key)} of the json_root is given twice`);
      if (key === wanted) found = yield* this.descend(depth + 1);
      else {
        if (this.besideRoot.size < 10) this.besideRoot.add(key);
        this.skipValue();
      }
    }
    this.position++;
    return found === true;
  }

  private key(): string {
    const end = this.parse(this.scanKey);
    if (end < 0) throw this.broken(end);
    const key = JSON.parse(this.input.text(this.position, end));
    this.position = end;
    if (this.next() !== COLON) throw this.broken();
    this.position++;
    this.next();
    return key;
  }

  private skipValue(): void {
    const parsed = this.parse(this.scanValue);
    const end = parsed === TOO_LARGE ? (endByBrackets(this.input, this.position) ?? ~0) : parsed;
    if (end < 0) throw this.broken(end);
    this.moveTo(end);
  }
}
