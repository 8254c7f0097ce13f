import { isUtf8 } from 'node:buffer';
import { invalid } from '../common/errors.ts';

/** Nulls take no bytes, so the length of a message alone does not bound its values. */
const VALUES_PER_BYTE = 16;

/** Avro's binary encoding, read strictly. */
export class AvroBytes {
  private readonly buffer: Buffer;
  private at = 0;
  private valuesLeft: number;

  constructor(data: Uint8Array) {
    this.buffer = Buffer.from(data.buffer, data.byteOffset, data.length);
    this.valuesLeft = 10_000 + VALUES_PER_BYTE * data.length;
  }

  get left(): number {
    return this.buffer.length - this.at;
  }

  take(length: number): Buffer {
    const start = this.skip(length);
    return this.buffer.subarray(start, this.at);
  }

  boolean(): boolean {
    const byte = this.byte();
    if (byte > 1) throw invalid('a boolean is neither 0 nor 1');
    return byte === 1;
  }

  /** A number where that is exact. */
  long(): number | bigint {
    let zigzag = 0;
    for (let weight = 1; weight < 2 ** 49; weight *= 128) {
      const byte = this.byte();
      zigzag += (byte & 127) * weight;
      if (byte < 128) return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
    }
    for (let [wide, shift] = [BigInt(zigzag), 49n]; shift < 70n; shift += 7n) {
      const byte = this.byte();
      wide |= BigInt(byte & 127) << shift;
      if (byte < 128 && wide < 2n ** 64n) return (wide >> 1n) ^ -(wide & 1n);
      if (byte < 128) break;
    }
    throw invalid('a number has over 64 bits');
  }

  int(): number {
    const value = Number(this.long());
    if (value !== (value | 0)) throw invalid('an int has over 32 bits');
    return value;
  }

  text(length: number): string {
    const bytes = this.take(length);
    if (!isUtf8(bytes)) throw invalid('a text is not UTF-8');
    return bytes.toString();
  }

  /** The items of an array or map, which come in blocks. */
  items<T>(read: (bytes: this) => T): T[] {
    const items: T[] = [];
    for (let count = this.int(); count !== 0; count = this.int()) {
      // A negative count is followed by the block's size.
      if (count < 0) this.long();
      this.spend(Math.abs(count));
      for (let left = Math.abs(count); left > 0; left--) items.push(read(this));
    }
    return items;
  }

  spend(values: number): void {
    this.valuesLeft -= values;
    if (this.valuesLeft < 0) throw invalid('it claims more values than it can hold');
  }

  private byte(): number {
    return this.buffer[this.skip(1)] as number;
  }

  private skip(length: number): number {
    if (length < 0 || length > this.left) throw invalid('it ends too early');
    this.at += length;
    return this.at - length;
  }
}
