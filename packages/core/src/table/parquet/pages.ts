// Parquet's pages, and column chunks made of them.

import { viewOf } from '../../common/bytes.ts';
import { sum } from '../../common/collections.ts';
import { byteStreams, deltaPacked, hybrid, lengthsFirst } from './encodings.ts';
import {
  BYTE_ARRAY,
  BYTE_STREAM_SPLIT,
  type ChunkPlace,
  DELTA_BINARY_PACKED,
  DELTA_LENGTH_BYTE_ARRAY,
  DOUBLE,
  dataPageHeader,
  dictionaryPageHeader,
  INT32,
  INT64,
  PLAIN,
  RLE_DICTIONARY,
  UNCOMPRESSED,
  ZSTD,
} from './metadata.ts';

/** Some values that are not NULL. */
export interface Encoded {
  readonly encoding: number;
  readonly bytes: Uint8Array;
}

/** A page that is yet to be compressed. */
export interface Page {
  readonly encoding: number;
  readonly body: Uint8Array;
  header(storedBytes: number): Uint8Array;
}

/** `runs` are the rows' encoded levels. */
export function pageOf(rows: number, runs: Uint8Array, { encoding, bytes }: Encoded): Page {
  const body = Buffer.allocUnsafe(4 + runs.length + bytes.length);
  body.set(runs, body.writeUInt32LE(runs.length));
  body.set(bytes, 4 + runs.length);
  return { encoding, body, header: (storedBytes) => dataPageHeader(rows, encoding, body.length, storedBytes) };
}

/** `levels` has a 1 for each row that has a value, and a 0 for each NULL. */
export const dataPage = (levels: Uint8Array, values: Encoded): Page => pageOf(levels.length, hybrid(levels, 1), values);

/** `body` has that many plain values. */
export const dictionaryPage = (values: number, body: Uint8Array): Page => ({
  encoding: PLAIN,
  body,
  header: (storedBytes) => dictionaryPageHeader(values, body.length, storedBytes),
});

/** Places in a dictionary, of `width` bits each. */
export const asIndexes = (indexes: Int32Array, width: number): Encoded => ({
  encoding: RLE_DICTIONARY,
  bytes: Buffer.concat([Uint8Array.of(width), hybrid(indexes, width)]),
});

export function asDeltas(type: number, values: Float64Array): Encoded | undefined {
  const bytes = type === INT32 || type === INT64 ? deltaPacked(values, type === INT32 ? 32 : 64) : undefined;
  return bytes && { encoding: DELTA_BINARY_PACKED, bytes };
}

/** Plain values of a physical type, in the encoding that DuckDB would choose, where that is known here. */
export function reencoded(type: number, bytes: Uint8Array): Encoded {
  if (type === DOUBLE && bytes.length > 0) return { encoding: BYTE_STREAM_SPLIT, bytes: byteStreams(bytes) };
  const text = type === BYTE_ARRAY && lengthsFirst(bytes);
  if (text) return { encoding: DELTA_LENGTH_BYTE_ARRAY, bytes: text };
  if (type !== INT32 && type !== INT64) return { encoding: PLAIN, bytes };
  const [view, values] = [viewOf(bytes), new Float64Array(bytes.length / (type === INT32 ? 4 : 8))];
  for (let index = 0; index < values.length; index++)
    values[index] =
      type === INT32
        ? view.getInt32(4 * index, true)
        : view.getInt32(8 * index + 4, true) * 2 ** 32 + view.getUint32(8 * index, true);
  return asDeltas(type, values) ?? { encoding: PLAIN, bytes };
}

/** Builds a column chunk, page by page. */
export class ChunkBuilder {
  /** Each with its header. */
  readonly pages: Uint8Array[] = [];
  readonly codec: number;
  private plainSize = 0;
  private readonly encodings = new Set<number>();

  /** Without `zstd`, pages are stored as they are. */
  constructor(private readonly zstd?: (bytes: Uint8Array) => Uint8Array) {
    this.codec = zstd ? ZSTD : UNCOMPRESSED;
  }

  add({ encoding, body, header }: Page): void {
    const stored = this.zstd?.(body) ?? body;
    const head = header(stored.length);
    this.pages.push(Buffer.concat([head, stored]));
    this.plainSize += head.length + body.length;
    this.encodings.add(encoding);
  }

  placeAt(offset: number, hasDictionary = false): ChunkPlace {
    const { pages, codec, plainSize, encodings } = this;
    const dictionarySize = hasDictionary ? pages[0]?.length : 0;
    return {
      offset,
      size: sum(pages, (page) => page.length),
      codec,
      dictionarySize,
      plainSize,
      encodings: [...encodings],
    };
  }
}
