/** The last index of a sorted list whose value is below `limit`, or 0 if there is none. */
export function lastBefore(length: number, valueAt: (index: number) => number, limit: number): number {
  let [low, high] = [0, length];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (valueAt(middle) < limit) low = middle;
    else high = middle;
  }
  return low;
}
