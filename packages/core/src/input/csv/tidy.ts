import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { counted, invalid, shown } from '../../errors.ts';
import { about, type LocalInput, type Reject } from '../input.ts';
import { findBadText } from '../lines.ts';
import type { Layout } from './layout.ts';
import { type CsvRecord, isBlank, isEmpty, quotedCells, records } from './records.ts';

/** With one column, a blank line is a NULL. */
export function isRow(record: CsvRecord, { names, lastHeaderLine }: Layout, { keepEmptyRows }: LocalInput): boolean {
  if (record.line <= lastHeaderLine) return false;
  return !isEmpty(record) || names.length === 1 || (Boolean(keepEmptyRows) && !isBlank(record));
}

function faultOf(record: CsvRecord, layout: Layout): string | undefined {
  const [{ cells }, { names }] = [record, layout];
  // A lone quote is taken as text, but one that runs over lines has swallowed rows.
  if (cells.some((cell, index) => /[\r\n]/.test(cell) && !quotedCells(record, layout)[index]))
    return 'a quote is out of place';
  const counts = `(${counted(cells.length, 'value')} for ${counted(names.length, 'column')})`;
  if (cells.length < names.length) return `column ${shown(names[cells.length] ?? '')} is missing ${counts}`;
  return cells.slice(names.length).some((cell) => cell.trim() !== '') ? `there are extra values ${counts}` : undefined;
}

/** Writes the rows alone, with commas and LF, and each after its line's number. Returns how many it left out as empty. */
export async function writeTidyCopy(
  input: LocalInput,
  layout: Layout,
  path: string,
  reject?: (row: Reject) => void,
): Promise<number> {
  let emptyRows = 0;
  async function* lines(): AsyncIterable<string> {
    let [text, isChecked] = ['', false];
    for await (const record of records(input, layout, ...layout.start)) {
      const { cells, line, raw } = record;
      if (!isChecked && raw.includes('\uFFFD')) {
        const fault = await findBadText(input.path);
        if (fault) throw invalid(about(input.name, fault));
        isChecked = true;
      }
      if (!isRow(record, layout, input)) {
        emptyRows += Number(line > layout.lastHeaderLine && !isBlank(record));
        continue;
      }
      const reason = faultOf(record, layout);
      if (reason && !reject) throw invalid(about(input.name, `line ${line}: ${reason}: ${shown(raw.trim())}`));
      if (reason) {
        reject?.({ file: input.name, place: `line ${line}`, reason, text: raw.replace(/[\r\n]+$/, '') });
        continue;
      }
      const isQuoted = raw.includes('""') ? quotedCells(record, layout) : [];
      const values = cells
        .slice(0, layout.names.length)
        .map((cell, index) => (cell === '' && !isQuoted[index] ? '' : `"${cell.replaceAll('"', '""')}"`));
      text += `${line},${values}\n`;
      if (text.length < 256 * 1024) continue;
      yield text;
      text = '';
    }
    yield text;
  }
  await pipeline(lines, createWriteStream(path));
  return emptyRows;
}
