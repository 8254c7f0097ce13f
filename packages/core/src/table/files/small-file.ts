// Writes a few rows that are in memory as a data file, with no call to DuckDB.

import { crc32 } from 'node:zlib';
import { varint, viewOf } from '../../common/bytes.ts';
import { sum } from '../../common/collections.ts';
import { present } from '../../common/errors.ts';
import { stored } from '../../duckdb/sql-text.ts';
import type { ColumnValues } from '../../schema/column-values.ts';
import type { Definition } from '../../schema/definition.ts';
import type { Extent } from '../../storage/objects.ts';
import type { Operation } from '../../storage/operation.ts';
import { writeParts } from '../../storage/write-parts.ts';
import { columnSchema } from '../parquet/column-schema.ts';
import { packedBits } from '../parquet/encodings.ts';
import type { ChunkPlace } from '../parquet/metadata.ts';
import { BOOLEAN, footerOf, INT32, INT64, MAGIC, PLAIN } from '../parquet/metadata.ts';
import type { Encoded, Page } from '../parquet/pages.ts';
import { asDeltas, ChunkBuilder, dataPage, pageOf } from '../parquet/pages.ts';
import { numberOf } from '../parquet/thrift.ts';
import type { SmallRows } from './small-rows.ts';
import { arrange } from './small-rows.ts';
import type { LocalFile } from './sort.ts';

function gatheredText({ numbers, text }: Required<ColumnValues>, rows: readonly number[]): Uint8Array {
  const bytes = Buffer.allocUnsafe(text.length);
  const [view, source] = [viewOf(bytes), viewOf(text)];
  let length = 0;
  for (let index = 0; index < rows.length; index++) {
    let from = numbers[rows[index] as number] as number;
    const end = from + 4 + source.getUint32(from, true);
    // A call to copy each short string would take several times as long.
    for (; from + 4 <= end; from += 4, length += 4) view.setInt32(length, source.getInt32(from, true), true);
    for (; from < end; from++) bytes[length++] = text[from] as number;
  }
  return bytes.subarray(0, length);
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

function pageOfColumn(type: number, values: ColumnValues, order: readonly number[]): Page {
  if (!values.levels.includes(0))
    return pageOf(order.length, Uint8Array.of(...varint(2 * order.length), 1), encodedValues(type, values, order));
  const given = order.filter((row) => values.levels[row]);
  return dataPage(
    Uint8Array.from(order, (row) => values.levels[row] as number),
    encodedValues(type, values, given),
  );
}

/**
 * The rows, sorted and with one for each key, as a local file. Undefined if DuckDB must write them.
 * A flush soon merges it, so it is compressed tightly only if that may bring it within `inlineBytes`.
 */
export async function writeSmallFile(
  op: Operation,
  definition: Definition,
  rows: SmallRows,
  inlineBytes: number,
): Promise<LocalFile | undefined> {
  const schemas = rows.columns
    .map(({ id, type }) => columnSchema(stored(id), type, id))
    .filter((schema) => schema !== undefined);
  const arranged = schemas.length === rows.columns.length ? arrange(definition, rows) : undefined;
  if (!arranged) return undefined;
  const { order, bounds, chunksets } = arranged;
  const pages = rows.values.map((values, place) => pageOfColumn(numberOf(schemas[place]?.[1]), values, order));
  const { zstd, quickZstd } = await import('../parquet/zstd.ts');
  const compress = sum(pages, ({ body }) => body.length) <= 3 * inlineBytes ? zstd : quickZstd;
  const [parts, chunks, extents]: [Uint8Array[], ChunkPlace[], Extent[]] = [[MAGIC], [], []];
  let length = MAGIC.length;
  for (const page of pages) {
    const chunk = new ChunkBuilder(page.body.length > 64 && page.encoding === PLAIN ? compress : undefined);
    chunk.add(page);
    const bytes = present(chunk.pages[0]);
    chunks.push(chunk.placeAt(length));
    extents.push([length, bytes.length, crc32(bytes)]);
    parts.push(bytes);
    length += bytes.length;
  }
  const [path, footer] = [op.tempPath(), footerOf(schemas, [{ rows: order.length, chunks }])];
  writeParts(path, [...parts, footer]);
  const layout = {
    bytes: length + footer.length,
    rowGroups: [{ rows: order.length, extents }],
    footer: [length, footer.length, crc32(footer)] as const,
  };
  return {
    path,
    content: { ...layout, rows: order.length, columns: rows.columns.map(({ id }) => id), bounds, chunksets },
  };
}
