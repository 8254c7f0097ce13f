// Clients that read one commit in parallel. Each works out its own part, so the server remembers nothing between them.
import { z } from 'zod';

export interface Split {
  commit: number;
  /** From 0. */
  index: number;
  count: number;
}

export const splitSchema = z
  .strictObject({ commit: z.int().min(0), index: z.int().min(0), count: z.int().min(1).max(10_000) })
  .refine(({ index, count }) => index < count, 'index must be below count');
