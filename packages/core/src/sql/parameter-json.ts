// Query parameters as JSON, which is how they travel between a client and a server.
import { z } from 'zod';
import { invalid } from '../common/errors.ts';
import { validated } from '../common/validate.ts';
import type { Parameter } from './parameters.ts';

/** Binding recurses, so a caller could otherwise overflow the stack. */
const LIST_DEPTH = 32;

/** What JSON cannot say by itself: that a value is an instant, or a double that is not finite or looks whole. */
const typedSchema = z.discriminatedUnion('type', [
  z.strictObject({
    type: z.literal('timestamp'),
    value: z.string().regex(/^[+-]?\d{4,6}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,3})?Z$/),
  }),
  z.strictObject({
    type: z.literal('double'),
    value: z.string().regex(/^(NaN|-?Infinity|-?\d+(\.\d+)?(e[+-]?\d+)?)$/),
  }),
]);

function checkDepth(depth: number, what: string): void {
  if (depth > LIST_DEPTH) throw invalid(`${what} nests lists more than ${LIST_DEPTH} deep`);
}

export function parameterFromJson(json: unknown, what: string, depth = 0): Parameter {
  checkDepth(depth, what);
  if (Array.isArray(json)) return json.map((item) => parameterFromJson(item, what, depth + 1));
  if (typeof json !== 'object' || json === null) return json as Parameter;
  const { type, value } = validated(typedSchema, json, what);
  if (type === 'double') return Number(value);
  const date = new Date(value);
  // Date would take 30 February for 2 March.
  if (date.toJSON()?.split('.')[0] !== value.split(/[.Z]/)[0]) throw invalid(`${what} is an impossible timestamp`);
  return date;
}

/** JSON text from which `parameterFromJson` makes the same value. */
export function parameterToJson(value: Parameter, what: string, depth = 0): string {
  checkDepth(depth, what);
  if (Array.isArray(value)) return `[${Array.from(value, (item) => parameterToJson(item, what, depth + 1)).join(',')}]`;
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'number' && !(Math.abs(value) <= Number.MAX_SAFE_INTEGER))
    return JSON.stringify({ type: 'double', value: String(value) });
  if (value instanceof Date && !Number.isNaN(value.getTime())) return JSON.stringify({ type: 'timestamp', value });
  if (value === null || ['string', 'number', 'boolean'].includes(typeof value)) return JSON.stringify(value);
  throw invalid(`${what} must be a string, number, bigint, boolean, Date, null or an array of those`);
}
