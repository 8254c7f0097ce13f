// The options for reading that a table may hold too, as the defaults of its writes.
import { z } from 'zod';

export const EPOCH_UNITS = ['s', 'ms', 'us', 'ns', 'auto'] as const;

export type EpochUnit = (typeof EPOCH_UNITS)[number];

export interface ReadDefaults {
  /** The unit of a bare number that goes into a timestamp; `auto` goes by its magnitude. Default: `ms`. */
  epochUnit?: EpochUnit;
  /** For JSON: the path to the array that holds the rows, such as `$.Records`. `$` is the value itself. */
  jsonRoot?: string;
}

const STEP = /\.([^.[\]"'*\s]+)|\."([^"]*)"|\["([^"]*)"\]|\['([^']*)'\]/gy;

/** The keys of a path such as `$.a."b c"` or `$['a']`, which may end in `[*]`. Undefined if it is no such path. */
export function keysOfPath(path: string): string[] | undefined {
  const rest = path.slice(1).replace(/\[\*\]$/, '');
  const steps = [...rest.matchAll(STEP)];
  const isWhole = path.startsWith('$') && steps.map(([text]) => text).join('') === rest;
  return isWhole ? steps.map((step) => step.slice(1).join('')) : undefined;
}

export const readDefaultsOf = ({ epochUnit, jsonRoot }: ReadDefaults = {}): ReadDefaults => ({ epochUnit, jsonRoot });

export const epochUnitSchema = z.enum(EPOCH_UNITS, `write one of ${EPOCH_UNITS.join(', ')}`);

export const jsonRootSchema = z.string().refine(keysOfPath, 'write a path of keys, such as $.Records or $.a."b c"');
