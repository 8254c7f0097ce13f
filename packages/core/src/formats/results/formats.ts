// Encodes a result in each output format, a batch at a time.
import { csvHeader, csvLine, defused, mayHoldFormulas } from './csv.ts';
import { distinctNames, type ResultStream, rowsOf, type Value } from './result.ts';
import { valueJson } from './value-text.ts';

export const OUTPUT_FORMATS = ['csv', 'json', 'ndjson', 'arrow', 'parquet'] as const;

export type OutputFormat = (typeof OUTPUT_FORMATS)[number];

/** The same result, with no text that a spreadsheet would take for a formula. */
export function withoutFormulas(result: ResultStream): ResultStream {
  const isText = result.columns.map(mayHoldFormulas);
  return {
    columns: result.columns.map((column) => ({ ...column, name: String(defused(column.name)) })),
    stats: result.stats,
    close: () => result.close(),
    async *[Symbol.asyncIterator]() {
      for await (const batch of result) {
        const values = (column: number) => (isText[column] ? batch.values(column).map(defused) : batch.values(column));
        yield { length: batch.length, values };
      }
    },
  };
}

type RowText = (values: Value[]) => string;

async function* encodeRows(result: ResultStream, row: RowText, separator = ''): AsyncIterable<string> {
  let before = '';
  for await (const batch of result) {
    yield before + rowsOf(batch, result.columns.length).map(row).join(separator);
    before = separator;
  }
}

function objectJson(result: ResultStream): RowText {
  const keys = distinctNames(result.columns).map(({ name }) => `${JSON.stringify(name)}:`);
  return (values) => `{${values.map((value, index) => keys[index] + valueJson(value)).join(',')}}`;
}

export async function* encodeResult(result: ResultStream, format: OutputFormat): AsyncIterable<string | Uint8Array> {
  const object = objectJson(result);
  switch (format) {
    case 'csv':
      if (result.columns.length > 0) yield csvHeader(result.columns);
      return yield* encodeRows(result, csvLine(result.columns));
    case 'ndjson':
      return yield* encodeRows(result, (values) => `${object(values)}\n`);
    case 'json':
      yield '[';
      yield* encodeRows(result, object, ',\n');
      return yield ']\n';
    case 'arrow':
      return yield* (await import('./binary-formats.ts')).encodeArrow(result);
    case 'parquet':
      return yield* (await import('./binary-formats.ts')).encodeParquet(result);
  }
}

/** `{columns, rows, stats}`, as the HTTP routes answer. Each batch has a line, so that a client can stream it. */
export async function* encodeEnvelope(result: ResultStream): AsyncIterable<string> {
  yield `{"columns":${JSON.stringify(result.columns)},"rows":[\n`;
  for await (const rows of encodeRows(result, (values) => `[${values.map(valueJson).join(',')}]`, ','))
    yield `${rows}\n`;
  yield `],"stats":${JSON.stringify(result.stats)}}\n`;
}
