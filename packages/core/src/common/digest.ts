import { createHash } from 'node:crypto';

/** A short name for all these parts, which is safe in an object's key. */
export function digestOf(parts: readonly (string | NodeJS.ArrayBufferView)[]): string {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(part).update('|');
  return hash.digest('hex').slice(0, 32);
}
