// Faults of a line that every text format words alike.
import { type FiloError, tooLarge } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import { about } from './input.ts';

export const notText = (encoding?: string): string =>
  encoding
    ? `the text is not ${encoding}; give the right --encoding`
    : 'the text is not UTF-8; give its --encoding, such as windows-1252';

export const ROW_TOO_LARGE = `a row may take at most ${limits.rowBytes} bytes`;

export const rowTooLarge = (name: string | undefined, where: string): FiloError =>
  tooLarge(about(name, `${where}: ${ROW_TOO_LARGE}`));
