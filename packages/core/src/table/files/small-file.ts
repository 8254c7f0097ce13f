// Writes a few rows that are in memory as a data file, with no call to DuckDB.

import { setImmediate } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { varint, viewOf } from '../../common/bytes.ts';
import { sum } from '../../common/collections.ts';
import { present } from '../../common/errors.ts';
import { stored } from '../../duckdb/sql-text.ts';
import type { ColumnValues } from '../../schema/column-values.ts';
import type { Column, Definition } from '../../schema/definition.ts';
import type { Extent } from '../../storage/objects.ts';
import type { Operation } from '../../storage/operation.ts';
import { writeParts } from '../../storage/write-parts.ts';
import { columnSchema } from '../parquet/column-schema.ts';
import { hybrid, packedBits } from '../parquet/encodings.ts';
import { loadZstd } from '../parquet/load-zstd.ts';
import type { ChunkPlace } from '../parquet/metadata.ts';
import { BOOLEAN, footerOf, INT32, INT64, MAGIC, PLAIN } from '../parquet/metadata.ts';
import type { Encoded, Page } from '../parquet/pages.ts';
import { asDeltas, asIndexes, ChunkBuilder, dictionaryPage, pageOf } from '../parquet/pages.ts';
import { numberOf } from '../parquet/thrift.ts';
import { arrange } from './small-rows.ts';
import type { LocalFile } from './sort.ts';
import { Sortable } from './sortable.ts';

/** So much of a long column shows whether compressing it is worth the time. */
const SAMPLE_BYTES = 4096;

function gatheredText({ numbers, text }: Required<ColumnValues>, rows: readonly number[]): Uint8Array {
  const source = viewOf(text);
  const bytes = Buffer.allocUnsafe(sum(rows, (row) => 4 + source.getUint32(numbers[row] as number, true)));
  const view = viewOf(bytes);
  let length = 0;
  for (let index = 0; index < rows.length; index++) {
    let from = numbers[rows[index] as number] as number;
    const end = from + 4 + source.getUint32(from, true);
    // A call to copy each short string would take several times as long.
    for (; from + 4 <= end; from += 4, length += 4) view.setInt32(length, source.getInt32(from, true), true);
    for (; from < end; from++) bytes[length++] = text[from] as number;
  }
  return bytes;
}

/** These rows' values, of which none is NULL. */
function encodedValues(type: number, values: ColumnValues, rows: readonly number[]): Encoded {
  const { text, numbers } = values;
  if (text) return { encoding: PLAIN, bytes: gatheredText({ ...values, text }, rows) };
  const own = new Float64Array(rows.length);
  for (let index = 0; index < rows.length; index++) own[index] = numbers[rows[index] as number] as number;
  if (type === BOOLEAN) return { encoding: PLAIN, bytes: packedBits(Uint8Array.from(own)) };
  const plain = () => (type === INT32 ? Int32Array.from(own) : type === INT64 ? BigInt64Array.from(own, BigInt) : own);
  return asDeltas(type, own) ?? { encoding: PLAIN, bytes: new Uint8Array(plain().buffer) };
}

/** A column's dictionary, if it has one, and its one page. */
function pagesOf(type: number, { values, dictionary, leads }: Sortable, order: readonly number[]): Page[] {
  const { levels, text } = values;
  const given = levels.includes(0) ? order.filter((row) => levels[row]) : order;
  const runs =
    given === order
      ? Uint8Array.of(...varint(2 * order.length), 1)
      : hybrid(
          Uint8Array.from(order, (row) => levels[row] as number),
          1,
        );
  if (!text || !dictionary?.length) return [pageOf(order.length, runs, encodedValues(type, values, given))];
  const indexes = new Int32Array(given.length);
  for (let index = 0; index < given.length; index++) indexes[index] = leads[given[index] as number] as number;
  const entries = dictionaryPage(dictionary.length, gatheredText({ ...values, text }, dictionary));
  return [entries, pageOf(order.length, runs, asIndexes(indexes, dictionary.length.toString(2).length))];
}

/** A flush soon merges the file, so it is compressed tightly only if that may bring it within `inlineBytes`. */
async function chunksOf(columns: readonly Page[][], inlineBytes: number): Promise<ChunkBuilder[]> {
  const { zstd, quickZstd } = await loadZstd();
  const compress = sum(columns.flat(), ({ body }) => body.length) <= 1.5 * inlineBytes ? zstd : quickZstd;
  return columns.map((pages) => {
    const sample = pages.length === 1 && pages[0]?.encoding === PLAIN && pages[0].body.subarray(0, SAMPLE_BYTES);
    const shrinks =
      sample && sample.length > 256 && (sample.length < SAMPLE_BYTES || compress(sample).length < 0.75 * sample.length);
    const chunk = new ChunkBuilder(shrinks ? compress : undefined);
    for (const page of pages) chunk.add(page);
    return chunk;
  });
}

/** The rows, sorted and with one for each key, as a local file. Undefined if DuckDB must write them. */
export async function writeSmallFile(
  op: Operation,
  definition: Definition,
  given: ReadonlyMap<Column, ColumnValues>,
  inlineBytes: number,
): Promise<LocalFile | undefined> {
  const schemas = [...given.keys()]
    .map(({ id, type }) => columnSchema(stored(id), type, id))
    .filter((schema) => schema !== undefined);
  // Queries get a turn between the steps.
  await setImmediate();
  const byId = new Map([...given].map(([{ id }, values]) => [id, new Sortable(values)]));
  const columns = [...byId.values()];
  const arranged = schemas.length === given.size && arrange(definition, byId, present(columns[0]).leads.length);
  if (!arranged) return undefined;
  const { order, bounds, chunksets } = arranged;
  await setImmediate();
  const pages = columns.map((column, place) => pagesOf(numberOf(schemas[place]?.[1]), column, order));
  const [parts, chunks, extents]: [Uint8Array[], ChunkPlace[], Extent[]] = [[MAGIC], [], []];
  let length = MAGIC.length;
  for (const chunk of await chunksOf(pages, inlineBytes)) {
    const place = chunk.placeAt(length, chunk.pages.length > 1);
    chunks.push(place);
    extents.push([length, place.size, chunk.pages.reduce((crc, page) => crc32(page, crc), 0)]);
    parts.push(...chunk.pages);
    length += place.size;
  }
  const [path, rows] = [op.tempPath(), order.length];
  const footer = footerOf(schemas, [{ rows, chunks }]);
  writeParts(path, [...parts, footer]);
  const layout = {
    bytes: length + footer.length,
    rowGroups: [{ rows, extents }],
    footer: [length, footer.length, crc32(footer)] as const,
  };
  return { path, content: { ...layout, rows, columns: [...byId.keys()], bounds, chunksets } };
}
