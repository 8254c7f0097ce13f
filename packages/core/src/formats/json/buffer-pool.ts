// V8 collects all its garbage after every few megabytes of new buffers, which took a quarter of the time of a stream of
// writes. So the large buffers of one write serve the next.

import { addTo } from '../../common/collections.ts';
import { KB, MB } from '../../common/limits.ts';

const [LEAST_BYTES, MOST_BYTES, POOL_BYTES] = [16 * KB, 2 * MB, 24 * MB];

const free = new Map<number, Buffer[]>();
let freeBytes = 0;

/** At least so many bytes, of any content. */
export function borrow(size: number): Buffer {
  if (size < LEAST_BYTES || size > MOST_BYTES) return Buffer.allocUnsafe(size);
  const length = 2 ** Math.ceil(Math.log2(size));
  const found = free.get(length)?.pop();
  freeBytes -= found?.length ?? 0;
  return found ?? Buffer.allocUnsafeSlow(length);
}

/** Nothing may use the buffer, or a view of it, afterwards. */
export function giveBack(buffer: Buffer): void {
  const { length } = buffer;
  const fits = length >= LEAST_BYTES && length <= MOST_BYTES && (length & (length - 1)) === 0;
  if (!fits || freeBytes + length > POOL_BYTES) return;
  freeBytes += length;
  addTo(free, length, buffer);
}
