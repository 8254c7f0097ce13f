/** A place in a shard: a sequence number or offset of any length, and an index inside an aggregated record. */
export type Offset = readonly [sequence: string, index: number];

export function compareOffsets([a, i]: Offset, [b, j]: Offset): number {
  return a === b ? i - j : Number(BigInt(a) - BigInt(b)) || i - j;
}
