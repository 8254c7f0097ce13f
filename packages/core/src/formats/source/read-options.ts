// Each option for reading is declared here once. Flags, URL parameters and the OpenAPI document derive from the table.

import { z } from 'zod';
import { optionName, type ReadDefaults, TABLE_OPTION_KEYS, TABLE_OPTIONS } from '../../schema/reading.ts';

/** What settles how a file is read, where the file itself does not. */
export interface ReadOptions extends ReadDefaults {
  /** For CSV. Default: told by the content, among comma, semicolon, tab and pipe. */
  delimiter?: string;
  /** Such as `windows-1252`. Default: UTF-8, or UTF-16 where the content shows it. */
  encoding?: string;
  /** For CSV: false if no line names the columns, which then go by position. */
  header?: boolean;
  /** For CSV: the lines before the header. Default: those that look like a title. */
  skipLines?: number;
  /** For CSV: takes a row of nothing but separators for a row of NULLs, instead of leaving it out. */
  keepEmptyRows?: boolean;
  /** Texts that stand for NULL, such as `NA`. */
  nulls?: readonly string[];
  /** `dmy`, `mdy`, or a pattern such as `DD/MM/YY` or `%d.%m.%Y`. */
  dateFormat?: string;
  /** Of times that have no offset, such as `Europe/Paris`. Default: UTC. */
  timezone?: string;
  /** The decimal mark. */
  decimal?: '.' | ',';
  /** For `.xlsx`: the sheet's name. Needed only if several hold rows. */
  sheet?: string;
}

const DATE_FORMAT = /%[a-z-]|^(?=.*d)(?=.*m)[dmy\W]+([ T][hms:.]+)?$/i;

function isTimezone(timeZone: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat('en', { timeZone })) && !/^[+-]/.test(timeZone);
  } catch {
    return false;
  }
}

interface ReadOption<T> {
  /** As in a URL, if not its key with underscores. The flag is the same with dashes. */
  readonly name?: string;
  readonly schema: z.ZodType<T>;
  /** What the help calls its value. */
  readonly argument?: string;
  readonly help: string;
  /** The help of its `--no-` flag, if it has one. */
  readonly negated?: string;
}

const DECLARED: { [Key in keyof Required<ReadOptions>]: ReadOption<NonNullable<ReadOptions[Key]>> } = {
  delimiter: { schema: z.string(), argument: 'character', help: 'for CSV; \\t is a tab (default: by content)' },
  encoding: { schema: z.string(), argument: 'name', help: 'such as windows-1252 (default: UTF-8 or UTF-16)' },
  header: {
    schema: z.boolean(),
    help: 'the first line names the columns, even if it looks like values',
    negated: 'the columns go by position',
  },
  skipLines: { schema: z.int().min(0), argument: 'count', help: 'the lines before the header (default: titles)' },
  keepEmptyRows: { schema: z.boolean(), help: 'take a row of nothing but separators for a row of NULLs' },
  nulls: {
    name: 'null',
    schema: z.array(z.string()),
    argument: 'markers',
    help: 'texts that stand for NULL, as in NA,n/a',
  },
  dateFormat: {
    schema: z.string().regex(DATE_FORMAT, 'write dmy, mdy, or a pattern such as DD/MM/YYYY or %d/%m/%Y'),
    argument: 'format',
    help: 'dmy, mdy, or a pattern such as DD/MM/YY',
  },
  timezone: {
    schema: z.string().refine(isTimezone, 'give a name such as Europe/Paris'),
    argument: 'name',
    help: 'of times with no offset, such as Europe/Paris (default: UTC)',
  },
  decimal: { schema: z.enum(['.', ',']), argument: 'mark', help: '. or , (default: by content)' },
  epochUnit: { ...TABLE_OPTIONS.epochUnit, help: "of numbers that go into timestamps (default: the dataset's, or ms)" },
  jsonRoot: {
    ...TABLE_OPTIONS.jsonRoot,
    help: "for JSON: the array that holds the rows, as in '$.Records' (default: the dataset's)",
  },
  sheet: { schema: z.string(), argument: 'name', help: 'for .xlsx, if several sheets hold rows' },
};

/** How a value is written as text, if not as it is. A list is separated by commas. */
const KINDS: Record<string, 'boolean' | 'integer' | 'list'> = { boolean: 'boolean', number: 'integer', array: 'list' };

export const DECLARED_OPTIONS = (Object.keys(DECLARED) as (keyof ReadOptions)[]).map((key) => {
  const option: ReadOption<unknown> = DECLARED[key];
  return { key, name: optionName(key), kind: KINDS[option.schema.type], ...option };
});

/** It drops whatever else an object holds. */
export const readOptionsSchema = z.object(
  Object.fromEntries(DECLARED_OPTIONS.map(({ key, schema }) => [key, schema.optional()])),
) as z.ZodType<ReadOptions>;

/** Those of every format whose values are text. */
export const TEXT_OPTIONS = ['encoding', 'nulls', 'timezone', 'epochUnit'] as const;

/** Whether the options describe lines of CSV, which says more than how the text looks. */
export const describesCsv = ({ delimiter, header, skipLines }: ReadOptions): boolean =>
  (delimiter ?? header ?? skipLines) !== undefined;

/** The options that a write may give for all its inputs, objects and Arrow tables included. */
export const WRITE_WIDE_KEYS = [...TABLE_OPTION_KEYS, 'sheet'] as const;

export type WriteWideOptions = Pick<ReadOptions, (typeof WRITE_WIDE_KEYS)[number]>;

/** An input's own options come before those of its write. */
export function withWriteOptions<T extends ReadOptions>(input: T, write: WriteWideOptions): T {
  return { ...input, ...Object.fromEntries(WRITE_WIDE_KEYS.map((key) => [key, input[key] ?? write[key]])) };
}
