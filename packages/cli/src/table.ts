// Lays rows out for a terminal. Its Unicode tables are slow to load, so commands import it only when they print one.
import stringWidth from 'string-width';
import type { ResultColumn, Value } from '#core';
import { isNumeric, wholeText } from '#explore';
import { printable, terminalWidth } from './terminal.ts';

const GAP = '  ';
/** A text column is cut no further. */
const NARROWEST = 16;

const characters = new Intl.Segmenter();

const widest = (texts: readonly string[]): number => texts.reduce((most, text) => Math.max(most, stringWidth(text)), 0);

const padded = (text: string, width: number, right = false): string => {
  const padding = ' '.repeat(Math.max(0, width - stringWidth(text)));
  return right ? padding + text : text + padding;
};

/** Pieces of at most this width, cut between whole characters. */
function* pieces(text: string, width: number): Generator<string, undefined> {
  let [piece, used] = ['', 0];
  for (const { segment } of characters.segment(text)) {
    if (piece && used + stringWidth(segment) > width) {
      yield piece;
      [piece, used] = ['', 0];
    }
    [piece, used] = [piece + segment, used + stringWidth(segment)];
  }
  yield piece;
}

const clipped = (text: string, width: number): string =>
  stringWidth(text) <= width ? text : `${pieces(text, width - 1).next().value}…`;

/** Narrows the widest columns until all fit. A number or time with an end cut off would mislead, so those stay whole. */
function fitted(columns: readonly ResultColumn[], widths: readonly number[], room: number): number[] | undefined {
  const mayCut = columns.map(({ type }) => !isNumeric(type) && !/^(timestamp|date)/.test(type));
  for (let most = Math.max(room, NARROWEST); most >= NARROWEST; most--) {
    const cut = widths.map((width, index) => (mayCut[index] ? Math.min(width, most) : width));
    if (totalWidth(cut) <= room) return cut;
  }
  return undefined;
}

const totalWidth = (widths: readonly number[]): number =>
  widths.reduce((total, width) => total + width + GAP.length, -GAP.length);

/** Each row as a block, with a line for each column. No value is cut. */
function asBlocks(names: readonly string[], rows: readonly (readonly string[])[], room: number): string {
  const nameWidth = Math.min(widest(names), room >> 1);
  const labels = names.map((name) => padded(clipped(name, nameWidth), nameWidth));
  const field = (value: string, index: number): string =>
    [...pieces(value, room - nameWidth - GAP.length)]
      .map((piece, line) => `${`${line === 0 ? labels[index] : ' '.repeat(nameWidth)}${GAP}${piece}`.trimEnd()}\n`)
      .join('');
  return rows
    .map((row, index) => `${`-- row ${index + 1} `.padEnd(Math.min(room, 40), '-')}\n${row.map(field).join('')}`)
    .join('');
}

/** No line is wider than `room`. */
export function formatTable(
  columns: readonly ResultColumn[],
  rows: readonly (readonly Value[])[],
  room = Number.POSITIVE_INFINITY,
): string {
  const [header = [], ...body] = [columns.map(({ name }) => name), ...rows].map((row) =>
    row.map((value) => printable(wholeText(value))),
  );
  const whole = header.map((name, index) => widest([name, ...body.map((row) => row[index] ?? '')]));
  const fits = totalWidth(whole) <= room;
  // One row is how a long value is asked for whole.
  const widths = fits ? whole : body.length > 1 ? fitted(columns, whole, room) : undefined;
  if (!widths)
    return body.length > 0 ? asBlocks(header, body, room) : `${[...pieces(header.join(GAP), room)].join('\n')}\n`;
  const layOut = (line: readonly string[]): string => {
    const cells = widths.map((width, index) =>
      padded(
        fits ? (line[index] ?? '') : clipped(line[index] ?? '', width),
        width,
        isNumeric(columns[index]?.type ?? ''),
      ),
    );
    return `${cells.join(GAP).trimEnd()}\n`;
  };
  return [header, widths.map((width) => '-'.repeat(width)), ...body].map(layOut).join('');
}

/** A table of records, whose numbers align right. */
export function formatRecords(records: readonly Record<string, Value>[]): string {
  const columns = Object.entries(records[0] ?? {}).map(([name, value]) => ({
    name,
    type: typeof value === 'number' ? 'long' : 'string',
  }));
  return formatTable(columns, records.map(Object.values), terminalWidth());
}
