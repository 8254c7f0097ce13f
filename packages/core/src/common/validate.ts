import type { z } from 'zod';
import { invalid } from './errors.ts';

/** Checks a caller's value against a schema, listing every fault. */
export function validated<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const { success, data, error } = schema.safeParse(value);
  if (success) return data;
  const faults = error.issues.map(({ path, message }) => (path.length ? `${path.join('.')}: ${message}` : message));
  throw invalid(`bad ${what}: ${faults.join('; ')}`);
}
