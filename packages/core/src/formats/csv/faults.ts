// Why a record cannot be a row, in the user's terms.

import { counted, FiloError, shown } from '../../common/errors.ts';
import { badInput, type LocalInput } from '../source/input.ts';
import { notText, ROW_TOO_LARGE, rowTooLarge } from '../source/line-faults.ts';
import { type CsvRecord, usedWidth } from './records.ts';

const DOUBLE_IT = 'inside quotes, a quote is written twice';

export function syntaxFault({ fault, raw }: CsvRecord, { encoding }: Pick<LocalInput, 'encoding'>): string | undefined {
  const isEscaped = raw.includes('\\"');
  switch (fault) {
    case 'unclosed quote':
      return `a quoted value is never closed${isEscaped ? `; ${DOUBLE_IT}, and not after a backslash` : ''}`;
    case 'stray quote':
      return `a quote is out of place; ${DOUBLE_IT}${isEscaped ? ', and not after a backslash' : ''}`;
    case 'unclear backslash':
      return `the file escapes quotes with a backslash, so another backslash could mean two things; write each twice`;
    case 'bad bytes':
      return notText(encoding);
    case 'too long':
      return ROW_TOO_LARGE;
    case undefined:
      return undefined;
  }
}

export function widthFault(record: CsvRecord, headings: readonly { name: string }[]): string | undefined {
  const missing = headings[record.cells.length];
  if (!missing && (record.cells.length === headings.length || usedWidth(record) <= headings.length)) return undefined;
  const counts = `(${counted(record.cells.length, 'value')} for ${counted(headings.length, 'column')})`;
  return missing ? `column ${shown(missing.name)} is missing ${counts}` : `there are extra values ${counts}`;
}

/** The error for a line that refuses its whole file. */
export function refusal({ name }: LocalInput, line: number, reason: string, text: string): Error {
  if (reason === ROW_TOO_LARGE) return rowTooLarge(name, `line ${line}`);
  return badInput(name, `line ${line}: ${reason}: ${shown(text.trim())}`);
}

/** Refuses a header whose quotes might be right if a backslash were their escape. */
export class BackslashFault extends FiloError {}
