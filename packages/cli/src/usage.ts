import { InvalidArgumentError } from 'commander';
import { FiloError } from '#core';

/** The command was called wrongly, as opposed to having failed. */
export class UsageError extends Error {}

export function positiveNumber(text: string): number {
  if (!/^[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError('Give a whole number above zero.');
  return Number(text);
}

/** Reads flags, and turns a refusal into a usage error. */
export function fromFlags<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof FiloError ? new UsageError(error.message) : error;
  }
}
