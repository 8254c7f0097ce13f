import { type ErrorCode, type ErrorReason, FiloError } from '#core';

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
  constructor(
    readonly state: string,
    message: string,
    /** The function of Postgres's that would have refused it. */
    readonly routine?: string,
  ) {
    super(message);
  }
}

const BY_REASON: Record<ErrorReason, string> = {
  syntax: STATES.syntax,
  unsupported: STATES.unsupported,
  not_allowed: '42501',
  read_only: STATES.readOnly,
  unknown_database: '3F000',
  unknown_dataset: '42P01',
  unknown_version: STATES.noSetting,
  unknown_column: '42703',
  unknown_function: '42883',
  duplicate_dataset: '42P07',
  duplicate_column: '42701',
  duplicate_name: '42710',
  ambiguous_column: '42702',
  ungrouped_column: '42803',
  bad_value: '22P02',
  out_of_range: '22003',
  timeout: STATES.canceled,
  out_of_memory: '53200',
};

/** For an error with no reason, or with one from a later release. */
const BY_CODE: Record<ErrorCode, string> = {
  invalid: '42000',
  not_found: STATES.noSetting,
  conflict: '55000',
  too_large: STATES.tooLarge,
  busy: '53000',
  unavailable: '58000',
  corrupt: 'XX001',
};

/** Undefined for a bug, whose text is for the log alone. */
export function asPgError(error: unknown): PgError | undefined {
  if (!(error instanceof FiloError)) return error instanceof PgError ? error : undefined;
  return new PgError((error.reason && BY_REASON[error.reason]) ?? BY_CODE[error.code], error.message);
}
