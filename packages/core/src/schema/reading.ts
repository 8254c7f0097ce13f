// The options for reading that a table may hold too, as the defaults of its writes.
import { z } from 'zod';

const EPOCH_UNITS = ['s', 'ms', 'us', 'ns', 'auto'] as const;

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

export const epochUnitSchema = z.enum(EPOCH_UNITS, `write one of ${EPOCH_UNITS.join(', ')}`);

export const jsonRootSchema = z.string().refine(keysOfPath, 'write a path of keys, such as $.Records or $.a."b c"');

/** The help is that of `filo create`. */
export const TABLE_OPTIONS = {
  epochUnit: {
    schema: epochUnitSchema,
    argument: EPOCH_UNITS.join('|'),
    help: 'of numbers that writes put into timestamps (default: ms)',
  },
  jsonRoot: {
    schema: jsonRootSchema,
    argument: 'path',
    help: "the array that holds the rows in JSON, as in '$.Records'",
  },
} satisfies Record<keyof ReadDefaults, object>;

export const TABLE_OPTION_KEYS = Object.keys(TABLE_OPTIONS) as (keyof ReadDefaults)[];

export const readDefaultsOf = (given: ReadDefaults = {}): ReadDefaults =>
  Object.fromEntries(TABLE_OPTION_KEYS.map((key) => [key, given[key]]));

/** An option as SQL and URLs name it: `epoch_unit` for `epochUnit`. */
export const optionName = (key: string): string => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
