import { isUtf8 } from 'node:buffer';
import { viewOf } from '../../common/bytes.ts';
import { shown } from '../../common/errors.ts';
import { foldCase } from '../../schema/names.ts';
import { notText } from '../source/line-faults.ts';
import {
  CLOSE_OBJECT,
  COMMA,
  isOpener,
  SAW_ESCAPE,
  SAW_HALF_PAIR,
  SAW_NON_ASCII,
  SAW_SLACK,
  Tokenizer,
} from './tokens.ts';
import { compact, type Span, unquote } from './value-text.ts';
import { PADDING } from './window.ts';

/** One spelling of a key. */
export interface Key {
  readonly name: string;
  /** Shared by the keys that name one column, in whatever case or escapes. */
  readonly slot: number;
  /** As written, with its quotes: how many bytes, and each four of them. The last four may overlap those before. */
  readonly length: number;
  readonly words: readonly number[];
  readonly saw: number;
  /** The key that last came after it, and most likely will again. */
  next?: Key;
}

/** A key, and where its value is. */
export interface Member extends Span {
  key: Key;
}

const NO_KEY = { name: '', slot: -1, length: 0, words: [], saw: 0, next: undefined };

/** A key of one letter takes the next byte with it, and is not recognised if that changes. */
const offsetOfWord = (index: number, length: number): number => Math.min(4 * index, Math.max(length - 4, 0));

function isAt(view: DataView, at: number, { length, words }: Key): boolean {
  for (let index = 0; index < words.length; index++)
    if (view.getInt32(at + offsetOfWord(index, length), true) !== words[index]) return false;
  return true;
}

/** Splits one object after another into members. They point into the bytes, and last until the next. */
export class RowScanner {
  bytes: Buffer = Buffer.alloc(0);
  view = viewOf(this.bytes);
  /** Only the first `count` are this row's. */
  readonly members: Member[] = [];
  count = 0;
  saw = 0;
  private readonly tokens = new Tokenizer();
  private readonly keys = new Map<string, Key>();
  private readonly slots = new Map<string, number>();
  private readonly beforeFirst: Key = { ...NO_KEY };
  /** For each slot, the last row that had it. */
  private readonly lastRows: number[] = [];
  private scratch = this.bytes;
  private scratchView = this.view;
  private rows = 0;
  private twice: Key | undefined;
  private start = 0;
  private end = 0;

  /** How many columns all the rows so far have named. */
  get columnCount(): number {
    return this.slots.size;
  }

  /** Takes and returns offsets as a `Tokenizer` does. */
  scan(bytes: Buffer, from: number): number {
    const { tokens } = this;
    this.begin(bytes, from);
    const { view } = this;
    let at = tokens.spaces(bytes, from + 1);
    for (let key: Key | undefined = this.beforeFirst; bytes[at] !== CLOSE_OBJECT; ) {
      key = key.next && isAt(view, at, key.next) ? key.next : this.keyAt(at, key);
      if (!key) return Math.min(tokens.string(bytes, at), ~at);
      const start = tokens.colon(bytes, at + key.length);
      if (start < 0) return start;
      this.saw |= tokens.saw | key.saw;
      tokens.saw = 0;
      const end = tokens.value(bytes, start);
      if (end < 0) return end;
      this.add(key, start, end);
      at = tokens.spaces(bytes, end);
      if (bytes[at] === COMMA) at = tokens.spaces(bytes, at + 1);
      else if (bytes[at] !== CLOSE_OBJECT) return ~at;
    }
    this.saw |= tokens.saw;
    this.end = at + 1;
    return this.end;
  }

  /** Why the row, which is valid JSON, could not be stored whole. */
  fault(encoding: string | undefined): string | undefined {
    if (this.saw & SAW_NON_ASCII && !isUtf8(this.bytes.subarray(this.start, this.end))) return notText(encoding);
    if (this.saw & SAW_HALF_PAIR) {
      const member = this.members.find(({ key, saw }) => (key.saw | saw) & SAW_HALF_PAIR);
      return `column ${shown(member?.key.name ?? '')} holds half a surrogate pair, which is not valid Unicode`;
    }
    return this.twice && `column ${shown(this.twice.name)} is given twice`;
  }

  /** A value as a column takes it, unless its own bytes, less any quotes, are that already. */
  rewritten(member: Member): { view: DataView; length: number } | undefined {
    if (!(member.saw & (SAW_ESCAPE | SAW_SLACK))) return undefined;
    const size = member.end - member.start + PADDING;
    if (this.scratch.length < size) {
      this.scratch = Buffer.allocUnsafe(2 * size);
      this.scratchView = viewOf(this.scratch);
    }
    const length = isOpener(this.bytes[member.start] as number)
      ? compact(this.bytes, member, this.scratch)
      : unquote(this.bytes, member, this.scratch);
    return { view: this.scratchView, length };
  }

  json({ start, end }: Member): string {
    return this.bytes.toString('utf8', start, end);
  }

  /** A value as messages give it. */
  text(member: Member): string {
    const json = this.json(member);
    return json.startsWith('"') ? JSON.parse(json) : json;
  }

  toArray(): Member[] {
    return this.members.slice(0, this.count);
  }

  private begin(bytes: Buffer, from: number): void {
    this.bytes = bytes;
    this.view = this.tokens.viewOf(bytes);
    this.start = from;
    this.count = this.saw = this.tokens.saw = 0;
    this.twice = undefined;
    this.rows++;
  }

  private add(key: Key, start: number, end: number): void {
    if (this.count === this.members.length) this.members.push({ key, start, end, saw: 0 });
    const member = this.members[this.count++] as Member;
    member.key = key;
    member.start = start;
    member.end = end;
    member.saw = this.tokens.saw;
    if (this.lastRows[key.slot] === this.rows) this.twice ??= key;
    this.lastRows[key.slot] = this.rows;
  }

  private keyAt(at: number, before: Key): Key | undefined {
    const { bytes, tokens } = this;
    this.saw |= tokens.saw;
    tokens.saw = 0;
    const end = tokens.string(bytes, at);
    if (end < 0) return undefined;
    const written = bytes.toString('latin1', at, end);
    before.next = this.keys.get(written);
    if (before.next) return before.next;
    const name: string = JSON.parse(bytes.toString('utf8', at, end));
    const slot = this.slots.get(foldCase(name)) ?? this.lastRows.push(0) - 1;
    this.slots.set(foldCase(name), slot);
    const length = end - at;
    const words = Array.from({ length: Math.ceil(length / 4) }, (_, index) =>
      bytes.readInt32LE(at + offsetOfWord(index, length)),
    );
    before.next = { name, slot, length, words, saw: tokens.saw, next: undefined };
    this.keys.set(written, before.next);
    return before.next;
  }
}
