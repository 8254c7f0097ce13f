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

/** A part of a SQL text, in UTF-16 units from its start. `end` is not included. */
export interface Position {
  start: number;
  end: number;
}

export class FiloError extends Error {
  override readonly name = 'FiloError';
  readonly code: ErrorCode;
  /** Where the fault is in the SQL: at a word if that is known, and otherwise its whole statement. */
  declare position?: Position;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export const invalid = (message: string): FiloError => new FiloError('invalid', message);
export const notFound = (message: string): FiloError => new FiloError('not_found', message);
export const conflict = (message: string): FiloError => new FiloError('conflict', message);
export const tooLarge = (message: string): FiloError => new FiloError('too_large', message);
export const corrupt = (message: string): FiloError => new FiloError('corrupt', message);
export const unavailable = (message: string, cause?: unknown): FiloError =>
  new FiloError('unavailable', message, { cause });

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

export function need(condition: unknown, fault: string): asserts condition {
  if (!condition) throw invalid(fault);
}
