/** One column of a few rows, in memory. */
export interface ColumnValues {
  /** For each row, 1 if it has a value, and 0 if it is NULL. */
  readonly levels: Uint8Array;
  /** For each row: its `Scalar`, or for a string where that stands in `text`. */
  readonly numbers: Float64Array;
  /** Strings as Parquet's plain encoding has them: each a 32-bit length, and then its UTF-8. */
  readonly text?: Buffer;
}
