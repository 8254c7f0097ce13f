// Pure: Parquet's encodings of a page's values.

import { varint, viewOf } from '../../common/bytes.ts';

/** Writes numbers of up to 52 bits, the lowest bit first, into bytes that are still 0. */
function pack(target: Uint8Array, offset: number, values: Float64Array | Int32Array | Uint8Array, width: number): void {
  let at = offset;
  let held = 0;
  let bits = 0;
  for (let index = 0; index < values.length; index++) {
    let value = values[index] as number;
    // Shifts work on 32 bits, so a number goes in pieces of 24.
    for (let left = width; left > 0; left -= 24) {
      const high = left > 24 ? Math.floor(value / 0x1000000) : 0;
      held |= (value - high * 0x1000000) << bits;
      for (bits += Math.min(left, 24); bits >= 8; bits -= 8) {
        target[at++] = held;
        held >>>= 8;
      }
      value = high;
    }
  }
  if (bits > 0) target[at] = held;
}

export function packedBits(bits: Uint8Array): Uint8Array {
  const bytes = new Uint8Array(Math.ceil(bits.length / 8));
  pack(bytes, 0, bits, 1);
  return bytes;
}

/** The hybrid of levels and dictionary indexes, as one run: of repeats if the numbers are that, or else packed. */
export function hybrid(values: Uint8Array | Int32Array, width: number): Uint8Array {
  const first = values[0] ?? 0;
  let same = 0;
  while (same < values.length && values[same] === first) same++;
  if (same === values.length) {
    const value = Array.from({ length: Math.ceil(width / 8) }, (_, index) => (first >> (8 * index)) & 255);
    return Uint8Array.from([...varint(2 * values.length), ...value]);
  }
  const groups = Math.ceil(values.length / 8);
  const header = varint(2 * groups + 1);
  const bytes = new Uint8Array(header.length + groups * width);
  bytes.set(header);
  pack(bytes, header.length, values, width);
  return bytes;
}

export const DELTA_BLOCK = 256;

/** Twice a safe integer is exact, but one less than that may not be. */
function zigzag(value: number): number[] {
  const half = value < 0 ? -value - 1 : value;
  const low = 2 * (half % 64) + Number(value < 0);
  return half < 64 ? [low] : [low + 128, ...varint(Math.floor(half / 64))];
}

/** DELTA_BINARY_PACKED, of integers of this many bits. Undefined unless doubles hold every difference exactly. */
export function deltaPacked(values: Float64Array, bits: 32 | 64): Uint8Array | undefined {
  let [least, most] = [Infinity, -Infinity];
  for (let index = 0; index < values.length; index++) {
    least = Math.min(least, values[index] as number);
    most = Math.max(most, values[index] as number);
  }
  if (!Number.isSafeInteger(least) || !Number.isSafeInteger(most) || most - least >= 2 ** (bits === 32 ? 30 : 50))
    return undefined;
  const header = [...varint(DELTA_BLOCK), 1, ...varint(values.length), ...zigzag(values[0] as number)];
  const bytes = new Uint8Array(header.length + Math.ceil(values.length / DELTA_BLOCK) * (10 + 7 * DELTA_BLOCK));
  bytes.set(header);
  let length = header.length;
  const room = new Float64Array(DELTA_BLOCK);
  for (let start = 1; start < values.length; start += DELTA_BLOCK) {
    const deltas = room.subarray(0, Math.min(DELTA_BLOCK, values.length - start));
    [least, most] = [Infinity, -Infinity];
    for (let index = 0; index < deltas.length; index++) {
      const delta = (values[start + index] as number) - (values[start + index - 1] as number);
      deltas[index] = delta;
      if (delta < least) least = delta;
      if (delta > most) most = delta;
    }
    for (let index = 0; index < deltas.length; index++) deltas[index] = (deltas[index] as number) - least;
    const width = most === least ? 0 : (most - least).toString(2).length;
    const block = [...zigzag(least), width];
    bytes.set(block, length);
    pack(bytes, length + block.length, deltas, width);
    length += block.length + (DELTA_BLOCK / 8) * width;
  }
  return bytes.subarray(0, length);
}

/** BYTE_STREAM_SPLIT of doubles: all their first bytes, then all their second ones, which compresses better. */
export function byteStreams(plain: Uint8Array): Uint8Array {
  const [bytes, count] = [new Uint8Array(plain.length), plain.length / 8];
  for (let stream = 0; stream < 8; stream++)
    for (let index = 0; index < count; index++) bytes[stream * count + index] = plain[8 * index + stream] as number;
  return bytes;
}

/** DELTA_LENGTH_BYTE_ARRAY of some plain strings: all their lengths, and then all their bytes, which compresses faster. */
export function lengthsFirst(plain: Uint8Array): Uint8Array | undefined {
  const [source, lengths] = [viewOf(plain), [] as number[]];
  for (let at = 0; at < plain.length; at += 4 + source.getUint32(at, true)) lengths.push(source.getUint32(at, true));
  const head = deltaPacked(Float64Array.from(lengths), 32);
  if (!head) return undefined;
  const bytes = Buffer.allocUnsafe(head.length + plain.length - 4 * lengths.length);
  bytes.set(head);
  const target = viewOf(bytes);
  for (let from = 0, to = head.length; from < plain.length; ) {
    const end = from + 4 + source.getUint32(from, true);
    for (from += 4; from + 4 <= end; from += 4, to += 4) target.setInt32(to, source.getInt32(from, true), true);
    for (; from < end; from++) bytes[to++] = plain[from] as number;
  }
  return bytes;
}
