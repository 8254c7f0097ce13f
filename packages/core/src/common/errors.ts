/** Each kind is defined by what the caller should do next. */
export type ErrorCode =
  /** Change the request. */
  | 'invalid'
  /** Create the thing, or correct its name. */
  | 'not_found'
  /** The request contradicts what is stored: look at the current state. */
  | 'conflict'
  /** Ask for less, or raise the limit that the message names. */
  | 'too_large'
  /** Nothing was done. Wait a moment, and send the same request again. */
  | 'busy'
  /** Try again. A write may or may not have been applied, so repeat it with its idempotency key. */
  | 'unavailable'
  /** Stored data is damaged or from a newer release: an operator has to act. */
  | 'corrupt';

/** What happened, where a caller may want to tell it from other errors of its code. Later releases may add more. */
export type ErrorReason =
  | `unknown_${'database' | 'dataset' | 'version' | 'column' | 'function'}`
  | `duplicate_${'dataset' | 'column' | 'name'}`
  | `${'ambiguous' | 'ungrouped'}_column`
  | ('syntax' | 'unsupported' | 'not_allowed' | 'read_only')
  | ('bad_value' | 'out_of_range' | 'timeout' | 'out_of_memory');

/** A part of a SQL text, in UTF-16 units from its start. `end` is not included. */
export interface Position {
  start: number;
  end: number;
}

export class FiloError extends Error {
  override readonly name = 'FiloError';
  readonly code: ErrorCode;
  declare readonly reason?: ErrorReason;
  /** Where the fault is in the SQL: at a word if that is known, and otherwise its whole statement. */
  declare position?: Position;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions & { reason?: ErrorReason }) {
    super(message, options);
    this.code = code;
    if (options?.reason) this.reason = options.reason;
  }
}

const ofCode = (code: ErrorCode) => (message: string, reason?: ErrorReason) => new FiloError(code, message, { reason });

export const invalid = ofCode('invalid');
export const notFound = ofCode('not_found');
export const conflict = ofCode('conflict');
export const tooLarge = ofCode('too_large');
export const corrupt = ofCode('corrupt');
export const unavailable = (message: string, cause?: unknown): FiloError =>
  new FiloError('unavailable', message, { cause });

/** The same error in other words. */
export const reworded = ({ code, reason }: FiloError, message: string): FiloError => ofCode(code)(message, reason);

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && 'code' in error && codes.includes(String(error.code));
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A name or value as messages show it: quoted, escaped and short. */
export function shown(text: string): string {
  return JSON.stringify(text.length > 120 ? `${text.slice(0, 120)}…` : text);
}

export const counted = (count: number, thing: string): string => `${count} ${thing}${count === 1 ? '' : 's'}`;

/** Unwraps a value that an invariant guarantees. */
export function present<T>(value: T | null | undefined, what = 'value'): T {
  if (value === undefined || value === null) throw new Error(`internal error: missing ${what}`);
  return value;
}

export function need(condition: unknown, fault: string, reason?: ErrorReason): asserts condition {
  if (!condition) throw invalid(fault, reason);
}
