// DuckDB tells its errors apart by their text alone. That text is read here, and all other code goes by the result.

import { type ErrorReason, FiloError, hasCode, messageOf, unavailable } from '../common/errors.ts';

const REASONS: readonly (readonly [RegExp, ErrorReason])[] = [
  [/syntax error/i, 'syntax'],
  [/column.* not found|not have a column|has no column/is, 'unknown_column'],
  [/Function with name .* does not exist|No function matches/, 'unknown_function'],
  [/Ambiguous reference/, 'ambiguous_column'],
  [/GROUP BY clause/, 'ungrouped_column'],
  [/Referenced table .* not found/, 'unknown_dataset'],
  [/is not allowed/, 'not_allowed'],
  [/out of range|overflow/i, 'out_of_range'],
  [/is not a valid|Could not convert|invalid .* format/i, 'bad_value'],
  [/not supported/, 'unsupported'],
];

export function reasonOf(detail: string): ErrorReason | undefined {
  // Names and values are the user's, and say nothing of what went wrong.
  const wording = detail.replace(/"[^"\n]*"|(?<!\w)'[^'\n]*'|from source column .*/g, '""');
  return REASONS.find(([pattern]) => pattern.test(wording))?.[1];
}

const FAILURES = {
  /** A cache file has rotted since its checksums were checked. */
  unreadable:
    /^(?!.*(Conversion|Binder) Error).*(IO Error|TProtocol|ZSTD|Snappy|LZ4|[Pp]arquet|Invalid Error|INTERNAL Error|don't know what type)/s,
  binding: /Binder Error/,
  /** The query could not handle one row's value. */
  value: /(Conversion|Invalid Input|Out of Range) Error/,
};

export const failedBy = (error: unknown, cause: keyof typeof FAILURES): boolean =>
  FAILURES[cause].test(messageOf(error));

const MISSING_COLUMN =
  /(?:Referenced column|a column named|has no column|^Binder Error: Column|^Column) "(.+?)"(?:$|[ ;\n])/;

/** The column that an error says does not exist. */
export const missingColumn = (message: string): string | undefined => MISSING_COLUMN.exec(message)?.[1];

/** Without the generated SQL, or the paths in this folder. */
export function asFiloError(error: unknown, folder: string): Error {
  if (error instanceof FiloError || !(error instanceof Error)) return error as Error;
  if (hasCode(error, 'ENOSPC', 'EDQUOT', 'EFBIG')) return unavailable('the disk of the setting tempDir is full', error);
  const [, kind, rest = ''] = /^(?:Failed to [^:]+: )?([A-Za-z ]+) Error: (.*)$/s.exec(messageOf(error)) ?? [];
  if (kind === undefined) return error;
  const detail = rest
    .replace(/\s*\n\n(LINE \d+|Stack Trace):.*$/s, '')
    .replaceAll(folder, '')
    .trim();
  if (/^(IO|INTERNAL|FATAL|INTERRUPT)$/i.test(kind)) return unavailable(detail, error);
  if (kind !== 'Out of Memory') return new FiloError('invalid', detail, { cause: error, reason: reasonOf(detail) });
  if (detail.includes('offload'))
    return new FiloError('too_large', 'this needs more disk than tempDir has free', { cause: error });
  return new FiloError('too_large', 'this needs more memory than the setting memoryBytes allows', {
    cause: error,
    reason: 'out_of_memory',
  });
}
