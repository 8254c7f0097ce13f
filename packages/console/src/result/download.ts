import { csvHeader, csvLine, defused, mayHoldFormulas } from '#core/browser';
import { type Answer, send } from '../api.ts';

function shownRows({ columns, rows }: Answer): Blob {
  const isText = columns.map(mayHoldFormulas);
  const line = csvLine(columns);
  const header = csvHeader(columns.map(({ name, type }) => ({ name: String(defused(name)), type })));
  const lines = rows.map((row) => line(row.map((value, index) => (isText[index] ? defused(value) : value))));
  return new Blob([header, lines.join('')], { type: 'text/csv' });
}

async function allRows(sql: string): Promise<Blob> {
  const body = JSON.stringify({ sql, escapeFormulas: true });
  return (await send('query', { method: 'POST', body, headers: { accept: 'text/csv' } })).blob();
}

/** Saves the rows that are shown or, if those are only the first, asks again for all. It is bound for a spreadsheet. */
export async function downloadCsv(sql: string, answer: Answer): Promise<void> {
  const href = URL.createObjectURL(answer.stats ? shownRows(answer) : await allRows(sql));
  Object.assign(document.createElement('a'), { href, download: 'result.csv' }).click();
  setTimeout(URL.revokeObjectURL, 60_000, href);
}
