/** The last index of a sorted list whose value is below `limit`, or 0 if there is none. */
export function lastBefore<T>(items: readonly T[], limit: number, numberOf: (item: T) => number = Number): number {
  let [low, high] = [0, items.length];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (numberOf(items[middle] as T) < limit) low = middle;
    else high = middle;
  }
  return low;
}
