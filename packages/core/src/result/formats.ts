import { distinctNames, type ResultStream, rowsOf, type Value } from './result.ts';

export const OUTPUT_FORMATS = ['csv', 'json', 'ndjson', 'arrow', 'parquet'] as const;

export type OutputFormat = (typeof OUTPUT_FORMATS)[number];

/** JSON has no NaN or infinity, so they go as strings. */
export function valueJson(value: Value): string {
  if (typeof value === 'number') return Number.isFinite(value) ? String(value) : `"${value}"`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  return JSON.stringify(value, (_, inner: Value) =>
    typeof inner === 'number' && !Number.isFinite(inner) ? String(inner) : inner,
  );
}

export const valueText = (value: Value): string => (typeof value === 'object' ? valueJson(value) : String(value));

/** NULL is an empty cell, and the empty string a pair of quotes. */
function csvCell(value: Value, alsoQuoted?: RegExp): string {
  if (value === null) return '';
  const text = valueText(value);
  return /^$|[",\r\n]|^\s|\s$/.test(text) || alsoQuoted?.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** Where a formula would start. A spreadsheet may split cells at semicolons and tabs too, and then ignores quotes. */
const FORMULA = /(?<=^|[;\t\r\n])(?=[^\S\t\r\n]*[=+@＝＋－＠-])|^(?=[\t\r\n])/g;

/** After an apostrophe, a spreadsheet shows a formula as text. */
const defused = (value: Value): Value => (typeof value === 'string' ? value.replace(FORMULA, "'") : value);

/** The same result, with no text that a spreadsheet would take for a formula. Numbers keep their signs. */
export function withoutFormulas(result: ResultStream): ResultStream {
  const isNumber = result.columns.map(({ type }) => /^(long|decimal\(.*\)|hugeint)$/.test(type));
  return {
    columns: result.columns.map((column) => ({ ...column, name: String(defused(column.name)) })),
    stats: result.stats,
    close: () => result.close(),
    async *[Symbol.asyncIterator]() {
      for await (const batch of result) {
        yield {
          length: batch.length,
          values: (column) => (isNumber[column] ? batch.values(column) : batch.values(column).map(defused)),
        };
      }
    },
  };
}

async function* encodeRows(
  result: ResultStream,
  row: (values: Value[]) => string,
  separator = '',
): AsyncIterable<string> {
  let before = '';
  for await (const batch of result) {
    yield before + rowsOf(batch, result.columns.length).map(row).join(separator);
    before = separator;
  }
}

/** A row of nothing but separators is taken for none, so one of NULLs gets a pair of quotes where that is NULL too. */
function csvLine({ columns }: ResultStream): (values: Value[]) => string {
  const place = columns.length > 1 ? columns.findIndex(({ type }) => type !== 'string') : -1;
  // With no comma in sight, a reader would look for another separator.
  const separators = columns.length === 1 ? /[;\t|]/ : undefined;
  const allNull = `${columns.map((_, index) => (index === place ? '""' : ''))}\n`;
  return (values) =>
    values.every((value) => value === null)
      ? allNull
      : `${values.map((value) => csvCell(value, separators)).join(',')}\n`;
}

function objectJson(result: ResultStream): (values: Value[]) => string {
  const keys = distinctNames(result.columns).map(({ name }) => `${JSON.stringify(name)}:`);
  return (values) => `{${values.map((value, index) => keys[index] + valueJson(value)).join(',')}}`;
}

export async function* encodeResult(result: ResultStream, format: OutputFormat): AsyncIterable<string | Uint8Array> {
  const object = objectJson(result);
  switch (format) {
    case 'csv':
      if (result.columns.length > 0)
        yield `${result.columns.map(({ name }) => csvCell(name, /^[+-]?\d|[;\t|]/)).join(',')}\n`;
      return yield* encodeRows(result, csvLine(result));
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
