import type { Value } from './result.ts';

/** JSON has no NaN or infinity, so they go as strings. */
export function valueJson(value: Value): string {
  if (typeof value === 'number') return Number.isFinite(value) ? String(value) : `"${value}"`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  return JSON.stringify(value, (_, inner: Value) =>
    typeof inner === 'number' && !Number.isFinite(inner) ? String(inner) : inner,
  );
}

export const valueText = (value: Value): string => (typeof value === 'object' ? valueJson(value) : String(value));
