import type { Column } from './definition.ts';

/** Rows in any order, under their stored column names. */
export interface UnsortedRows {
  readonly sql: string;
  readonly columns: readonly Column[];
  /** About how many rows, and how many bytes they take in their source. */
  readonly rows: number;
  readonly bytes: number;
  /** A column that grows from each row to the next one written. It orders rows with one key, or decides between them. */
  readonly arrival?: string;
  /** The rows already come in that order. */
  readonly inOrder?: boolean;
  /** Whether a key may come twice, so that its superseded rows are to be dropped. */
  readonly dedupe?: boolean;
  /** That is likely, as where batches are merged. */
  readonly hasRepeats?: boolean;
}
