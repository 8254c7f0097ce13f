import { wholeText } from '#explore';
import type { Answer } from '../api.ts';

/** More would not be seen, and laying it out is slow. */
const CELL_CHARACTERS = 200;
const MEASURED_ROWS = 200;
const [PADDING_PX, NARROWEST_PX, WIDEST_PX] = [22, 60, 480];

/** An estimate is shown to the digits that its margin bears out. */
export function cellText({ rows, stats }: Answer, row: number, column: number): string {
  const value = rows[row]?.[column];
  const margin = stats?.margins?.[row]?.[column];
  if (!margin) return wholeText(value).slice(0, CELL_CHARACTERS).replace(/\r?\n/g, '↵');
  const digits = Math.min(20, Math.max(0, 1 - Math.floor(Math.log10(margin))));
  return `${Number(value).toFixed(digits)} ± ${margin.toFixed(digits)}`;
}

/** Where each column starts, and then where the last ends. The first holds the row numbers. */
export function columnEdges(answer: Answer): number[] {
  const { columns, rows } = answer;
  const canvas = document.createElement('canvas').getContext('2d');
  if (canvas) canvas.font = `13px ${getComputedStyle(document.body).getPropertyValue('--mono')}`;
  const width = (texts: readonly string[]): number =>
    Math.ceil(Math.max(...texts.map((text) => canvas?.measureText(text).width ?? 0))) + PADDING_PX;
  const step = Math.ceil(rows.length / MEASURED_ROWS);
  const measured = Array.from(
    { length: step && Math.ceil(rows.length / step) },
    (_, index) => rows.length - 1 - index * step,
  );
  const edges = [0, width([String(rows.length)])];
  for (const [column, { name, type }] of columns.entries()) {
    const texts = measured.map((row) => cellText(answer, row, column)).sort((a, b) => b.length - a.length);
    const wanted = width([name, type, ...texts.slice(0, 8)]);
    edges.push(
      (edges.at(-1) ?? 0) + Math.max(NARROWEST_PX, columns.length === 1 ? wanted : Math.min(WIDEST_PX, wanted)),
    );
  }
  return edges;
}
