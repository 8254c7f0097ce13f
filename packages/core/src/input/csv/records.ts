// Reads CSV record by record, for its start, for messages and for untidy files. DuckDB reads the rows of tidy ones.
import { createReadStream } from 'node:fs';
import { CsvError, type Options, parse } from 'csv-parse';
import { invalid } from '../../errors.ts';
import { limits } from '../../limits.ts';
import { about, type LocalInput } from '../input.ts';
import { rowTooLarge } from '../lines.ts';

export interface CsvRecord {
  readonly cells: readonly string[];
  readonly line: number;
  readonly raw: string;
}

export interface Syntax {
  readonly delimiter: string;
  /** Blanks after a separator belong to no value. */
  readonly isSpaced?: boolean;
}

const parserOptions = ({ delimiter, isSpaced }: Syntax): Options => ({
  delimiter,
  ltrim: isSpaced,
  raw: true,
  max_record_size: limits.rowBytes,
  relax_quotes: true,
  relax_column_count: true,
  record_delimiter: ['\r\n', '\n', '\r'],
});

/** From the byte `start`, which is on the line `firstLine`. */
export async function* records(
  { path, name }: LocalInput,
  syntax: Syntax,
  start = 0,
  firstLine = 1,
): AsyncIterable<CsvRecord> {
  const file = createReadStream(path, { start, highWaterMark: 16 * 1024 });
  let [line, afterReturn] = [firstLine, false];
  try {
    for await (const parsed of file.pipe(parse(parserOptions(syntax)))) {
      // The parser's raw text may end between a CR and its LF.
      const raw: string = afterReturn ? parsed.raw.replace(/^\n/, '') : parsed.raw;
      const record: CsvRecord = { cells: parsed.record, line, raw };
      line += raw.match(/\r\n|\n|\r/g)?.length ?? 0;
      afterReturn = raw.endsWith('\r');
      yield record;
    }
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    if (error.code === 'CSV_MAX_RECORD_SIZE') throw rowTooLarge(name, `line ${line}`);
    throw invalid(about(name, `line ${line}: a quoted value is never closed`));
  } finally {
    file.destroy();
  }
}

/** It has nothing but blanks and separators. A pair of quotes is something. */
export const isEmpty = ({ cells, raw }: CsvRecord): boolean =>
  cells.every((cell) => cell.trim() === '') && !raw.includes('"');

export const isBlank = (record: CsvRecord): boolean => record.cells.length === 1 && isEmpty(record);

/** Which cells were in quotes, which tells the empty string from NULL. */
export function quotedCells({ cells, raw }: CsvRecord, { isSpaced }: Syntax): boolean[] {
  let at = 0;
  return cells.map((cell) => {
    while (isSpaced && raw[at] === ' ') at++;
    const quoted = `"${cell.replaceAll('"', '""')}"`;
    const isQuoted = raw.startsWith(quoted, at);
    at += (isQuoted ? quoted : cell).length + 1;
    return isQuoted;
  });
}
