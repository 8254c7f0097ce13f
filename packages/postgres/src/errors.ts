import { type ErrorCode, FiloError, messageOf } from '#core';

export const STATES = {
  protocol: '08P01',
  unsupported: '0A000',
  encoding: '22021',
  badValue: '22023',
  badBinary: '22P03',
  readOnly: '25006',
  noStatement: '26000',
  noAccess: '28000',
  badPassword: '28P01',
  noPortal: '34000',
  noSavepoint: '3B001',
  noDatabase: '3D000',
  noSetting: '42704',
  syntax: '42601',
  duplicateStatement: '42P05',
  tooManyConnections: '53300',
  tooLarge: '54000',
  canceled: '57014',
  shutdown: '57P01',
  internal: 'XX000',
} as const;

/** A failure with its SQLSTATE. */
export class PgError extends Error {
  readonly state: string;

  constructor(state: string, message: string) {
    super(message);
    this.state = state;
  }
}

/** Filo's codes say what to do next, and Postgres's what happened, which only the message tells. The first match counts. */
const BY_CODE: Record<ErrorCode, readonly (readonly [RegExp, string])[]> = {
  invalid: [
    [/syntax error|starts no statement/i, STATES.syntax],
    [/column.* not found|not have a column|has no column|unknown column/is, '42703'],
    [/Function with name .* does not exist|No function matches/, '42883'],
    [/Ambiguous reference/, '42702'],
    [/GROUP BY clause/, '42803'],
    [/Referenced table .* not found/, '42P01'],
    [/is not allowed/, '42501'],
    [/only statements that read/, STATES.readOnly],
    [/out of range|overflow/i, '22003'],
    [/is not a valid|Could not convert|invalid .* format/i, '22P02'],
    [/not supported/, STATES.unsupported],
    [/^/, '42000'],
  ],
  not_found: [
    [/^database/, '3F000'],
    [/^dataset/, '42P01'],
    [/^/, STATES.noSetting],
  ],
  conflict: [
    [/^dataset .* already exists/, '42P07'],
    [/^column .* already exists/, '42701'],
    [/already exists/, '42710'],
    [/^/, '55000'],
  ],
  too_large: [
    [/queryMs/, STATES.canceled],
    [/memoryBytes/, '53200'],
    [/^/, STATES.tooLarge],
  ],
  busy: [[/^/, '53000']],
  unavailable: [[/^/, '58000']],
  corrupt: [[/^/, 'XX001']],
};

/** Undefined for a bug, whose text is for the log alone. */
export function asPgError(error: unknown): PgError | undefined {
  if (!(error instanceof FiloError)) return error instanceof PgError ? error : undefined;
  const message = messageOf(error);
  return new PgError(BY_CODE[error.code].find(([pattern]) => pattern.test(message))?.[1] ?? STATES.internal, message);
}
