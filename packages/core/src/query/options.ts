import { z } from 'zod';
import type { NameDefaults } from '../schema/names.ts';
import type { Parameter } from '../sql/parameters.ts';
import { type Pinned, pinKey, type Split } from './plan.ts';

export interface QueryOptions extends NameDefaults {
  /** Values for `$1`, `$2`, …. */
  params?: readonly Parameter[];
  cache?: boolean;
  columnsOnly?: boolean;
  split?: Split;
  margins?: boolean;
  /** Datasets whose commit is already chosen, by `pinKey`. */
  pinned?: ReadonlyMap<string, Pinned>;
  /** The table in the outermost FROM is `located`. */
  locate?: boolean;
  /** Filo made this text from a query whose times already meant their instants. */
  hasInstants?: boolean;
  /** DuckDB may hold the result whole. It plans a query twice to stream it. */
  isSmall?: boolean;
}

/** Has a query read this dataset as it is given. */
export const pinning = (pinned: Pinned): ReadonlyMap<string, Pinned> => new Map([[pinKey(pinned.dataset), pinned]]);

export interface Answering {
  /** The result is read as it comes, and so may be of any size. */
  readonly streamed?: boolean;
  /** Gives the plan instead. `analyze` also runs it. */
  readonly explain?: 'plan' | 'analyze';
}

export const splitSchema = z
  .strictObject({ commit: z.int().min(0), index: z.int().min(0), count: z.int().min(1).max(10_000) })
  .refine(({ index, count }) => index < count, 'index must be below count');
