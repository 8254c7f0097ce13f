import { MB } from '../../common/limits.ts';
import { borrow, giveBack } from './buffer-pool.ts';

/** Bytes that can be read from any position. */
export interface ByteSource {
  readonly size: number;
  read(into: Buffer, position: number, length: number): void;
}

export const inMemory = (bytes: Uint8Array): ByteSource => ({
  size: bytes.length,
  read: (into, position, length) => into.set(bytes.subarray(position, position + length)),
});

export const WINDOW_BYTES = MB;
/** What `at` gives past the last byte. */
export const END = -1;
/** Zeros follow the bytes held. No token holds one, so a scanner stops there without counting. */
export const PADDING = 16;

export const [LF, CR] = [10, 13];
/** The first of the mark's three bytes. */
export const BYTE_ORDER_MARK = 0xef;

export const isSpace = (byte: number): boolean => byte === 32 || byte === LF || byte === CR || byte === 9;

/** The part of a source that is held in memory. Positions are those of the source. */
export class ByteWindow {
  bytes: Buffer = Buffer.alloc(0);
  start = 0;
  length = 0;
  readonly size: number;

  constructor(private readonly source: ByteSource) {
    this.size = source.size;
  }

  load(position: number, wanted = WINDOW_BYTES): void {
    this.start = position;
    this.length = Math.min(wanted, this.size - position);
    if (this.bytes.length < this.length + PADDING) this.bytes = borrow(this.length + PADDING);
    this.source.read(this.bytes, position, this.length);
    for (let at = this.length; at < this.length + PADDING; at++) this.bytes[at] = 0;
  }

  close(): void {
    giveBack(this.bytes);
    [this.bytes, this.length] = [Buffer.alloc(0), 0];
  }

  at(position: number): number {
    if (position >= this.size) return END;
    if (position < this.start || position >= this.start + this.length) this.load(position);
    return this.bytes[position - this.start] as number;
  }

  /** The first position from here whose byte is not `skipped`. */
  after(position: number, skipped: (byte: number) => boolean): number {
    let at = position;
    while (at < this.size && skipped(this.at(at))) at++;
    return at;
  }

  endOfLine(position: number): number {
    return this.after(position, (byte) => byte !== LF && byte !== CR);
  }

  /** Counts LF, CR LF and a lone CR. */
  lineEnds(from: number, to: number): number {
    let count = 0;
    for (let at = from; at < to; at++) {
      const byte = this.at(at);
      if (byte === LF || (byte === CR && this.at(at + 1) !== LF)) count++;
    }
    return count;
  }

  text(from: number, to: number): string {
    const bytes = Buffer.allocUnsafe(Math.max(Math.min(to, this.size) - from, 0));
    this.source.read(bytes, from, bytes.length);
    return bytes.toString();
  }
}
