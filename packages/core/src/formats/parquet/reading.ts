/** How a Parquet column's stored values become those that its writer meant. An empty reading changes none. */
export interface Reading {
  /** DuckDB must not see the column's annotation. */
  readonly isBare?: boolean;
  read?(value: string, isNested: boolean): string;
  /** DuckDB's type for what `read` gives. */
  readonly type?: string;
  /** Writes what `read` gives as JSON, where `to_json` would change it. */
  json?(value: string): string;
  /** Chooses another type by numbers measured over the whole column. */
  readonly narrow?: {
    prepare?(value: string): string;
    measure(value: string): string[];
    type(measures: readonly number[]): string | undefined;
  };
  /** What the stored integers count. A column of numbers takes them as they are, with a note. */
  readonly counts?: string;
  /** The name of a type that has no reading. */
  readonly refused?: string;
}
