// Writes a few rows that are in memory as a data file, with no call to DuckDB.

import { writeFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { viewOf } from '../../common/bytes.ts';
import { present } from '../../common/errors.ts';
import type { ColumnValues } from '../../schema/column-values.ts';
import type { Definition } from '../../schema/definition.ts';
import type { Extent } from '../../storage/objects.ts';
import type { Operation } from '../../storage/operation.ts';
import { packedBits } from '../parquet/encodings.ts';
import type { ChunkPlace } from '../parquet/metadata.ts';
import { BOOLEAN, BYTE_ARRAY, DOUBLE, footerOf, INT32, INT64, MAGIC, schemaOf } from '../parquet/metadata.ts';
import { ChunkBuilder, dataPage, reencoded } from '../parquet/pages.ts';
import { numberOf, struct } from '../parquet/thrift.ts';
import type { SmallRows } from './small-rows.ts';
import { arrange } from './small-rows.ts';
import type { LocalFile } from './sort.ts';

/** These rows' values, of which none is NULL, in Parquet's plain encoding. */
function plainBytes(type: number, { numbers, text }: ColumnValues, rows: readonly number[]): Uint8Array {
  if (type === BOOLEAN) return packedBits(Uint8Array.from(rows, (row) => numbers[row] as number));
  const bytes = Buffer.allocUnsafe(type === BYTE_ARRAY ? (text?.length ?? 0) + 4 : 8 * rows.length);
  const [view, source] = [viewOf(bytes), text && viewOf(text)];
  let length = 0;
  for (const row of rows) {
    const value = numbers[row] as number;
    if (source) {
      const end = value + 4 + source.getUint32(value, true);
      // A call to copy each short string would take several times as long.
      let from = value;
      for (; from + 4 <= end; from += 4, length += 4) view.setInt32(length, source.getInt32(from, true), true);
      for (; from < end; from++) bytes[length++] = source.getUint8(from);
    } else {
      if (type === DOUBLE) view.setFloat64(length, value, true);
      else view.setInt32(length, value, true);
      if (type === INT64) view.setInt32(length + 4, Math.floor(value / 2 ** 32), true);
      length += type === INT32 ? 4 : 8;
    }
  }
  return bytes.subarray(0, length);
}

/** The rows, sorted and with one for each key, as a local file. Undefined if DuckDB must write them. */
export async function writeSmallFile(
  op: Operation,
  definition: Definition,
  rows: SmallRows,
): Promise<LocalFile | undefined> {
  const schemas = rows.columns.map(schemaOf).filter((schema) => schema !== undefined);
  const arranged = schemas.length === rows.columns.length ? arrange(definition, rows) : undefined;
  if (!arranged) return undefined;
  const { zstd } = await import('../parquet/zstd.ts');
  const { order, bounds, chunksets } = arranged;
  const parts: Uint8Array[] = [MAGIC];
  const chunks: ChunkPlace[] = [];
  const extents: Extent[] = [];
  let length = MAGIC.length;
  for (const [place, values] of rows.values.entries()) {
    const [type, levels] = [numberOf(schemas[place]?.[1]), new Uint8Array(order.length)];
    for (let at = 0; at < order.length; at++) levels[at] = values.levels[order[at] as number] as number;
    const given = levels.includes(0) ? order.filter((row) => values.levels[row]) : order;
    const page = dataPage(levels, reencoded(type, plainBytes(type, values, given)));
    const chunk = new ChunkBuilder(zstd, [page]);
    chunk.add(page);
    const bytes = present(chunk.pages[0]);
    chunks.push(chunk.placeAt(length));
    extents.push([length, bytes.length, crc32(bytes)]);
    parts.push(bytes);
    length += bytes.length;
  }
  const [path, footer] = [op.tempPath(), footerOf(schemas.map(struct), [{ rows: order.length, chunks }])];
  writeFileSync(path, Buffer.concat([...parts, footer]));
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
