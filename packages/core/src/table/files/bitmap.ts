/** One bit for each row of a file, the highest bit of a byte first, as DuckDB's `get_bit` counts. */
export class Bitmap {
  readonly bytes: Uint8Array;

  constructor(rows: number, bytes?: Uint8Array) {
    this.bytes = new Uint8Array(Math.ceil(rows / 8));
    if (bytes) this.bytes.set(bytes);
  }

  has(position: number): boolean {
    return ((this.bytes[position >> 3] as number) & (128 >> (position & 7))) !== 0;
  }

  add(positions: ArrayLike<number>): this {
    const { bytes } = this;
    for (let index = 0; index < positions.length; index++) {
      const position = positions[index] as number;
      bytes[position >> 3] = (bytes[position >> 3] as number) | (128 >> (position & 7));
    }
    return this;
  }

  count(start = 0, end = this.bytes.length * 8): number {
    let total = 0;
    for (let position = start; position < end; position++) {
      if (this.bytes[position >> 3] === 0) position |= 7;
      else if (this.has(position)) total++;
    }
    return total;
  }

  /** Sets every bit but those that this bitmap has and the earlier one lacks. */
  exceptAddedSince(earlier: Bitmap): Bitmap {
    return new Bitmap(
      this.bytes.length * 8,
      this.bytes.map((byte, index) => ~byte | (earlier.bytes[index] as number)),
    );
  }
}
