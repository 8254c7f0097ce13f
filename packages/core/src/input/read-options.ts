import { z } from 'zod';

/** What settles how a file is read, where the file itself does not. */
export interface ReadOptions {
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
}

function isTimezone(timeZone: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat('en', { timeZone })) && !/^[+-]/.test(timeZone);
  } catch {
    return false;
  }
}

/** It drops whatever else an object holds. */
export const readOptionsSchema = z.object({
  delimiter: z.string().optional(),
  encoding: z.string().optional(),
  header: z.boolean().optional(),
  skipLines: z.int().min(0).optional(),
  keepEmptyRows: z.boolean().optional(),
  nulls: z.array(z.string()).optional(),
  dateFormat: z
    .string()
    .regex(
      /%[a-z-]|^(?=.*d)(?=.*m)[dmy\W]+([ T][hms:.]+)?$/i,
      'write dmy, mdy, or a pattern such as DD/MM/YYYY or %d/%m/%Y',
    )
    .optional(),
  timezone: z.string().refine(isTimezone, 'give a name such as Europe/Paris').optional(),
  decimal: z.enum(['.', ',']).optional(),
}) satisfies z.ZodType<ReadOptions>;
