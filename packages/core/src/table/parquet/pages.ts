// Parquet's pages, and column chunks made of them.

import { viewOf } from '../../common/bytes.ts';
import { sum } from '../../common/collections.ts';
import { byteStreams, deltaPacked, hybrid } from './encodings.ts';
import {
  BYTE_STREAM_SPLIT,
  type ChunkPlace,
  DELTA_BINARY_PACKED,
  DOUBLE,
  dataPageHeader,
  INT32,
  INT64,
  PLAIN,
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

/** `levels` has a 1 for each row that has a value, and a 0 for each NULL. */
export function dataPage(levels: Uint8Array, { encoding, bytes }: Encoded): Page {
  const runs = hybrid(levels, 1);
  const body = Buffer.concat([Buffer.alloc(4), runs, bytes]);
  body.writeUInt32LE(runs.length);
  return { encoding, body, header: (storedBytes) => dataPageHeader(levels.length, encoding, body.length, storedBytes) };
}

/** Plain values of a physical type, in the encoding that DuckDB would choose, where that is known here. */
export function reencoded(type: number, bytes: Uint8Array): Encoded {
  if (type === DOUBLE && bytes.length > 0) return { encoding: BYTE_STREAM_SPLIT, bytes: byteStreams(bytes) };
  if (type !== INT32 && type !== INT64) return { encoding: PLAIN, bytes };
  const [view, values] = [viewOf(bytes), new Float64Array(bytes.length / (type === INT32 ? 4 : 8))];
  for (let index = 0; index < values.length; index++)
    values[index] =
      type === INT32
        ? view.getInt32(4 * index, true)
        : view.getInt32(8 * index + 4, true) * 2 ** 32 + view.getUint32(8 * index, true);
  const packed = deltaPacked(values, type === INT32 ? 32 : 64);
  return packed ? { encoding: DELTA_BINARY_PACKED, bytes: packed } : { encoding: PLAIN, bytes };
}

/** Builds a column chunk, page by page. */
export class ChunkBuilder {
  /** Each with its header. */
  readonly pages: Uint8Array[] = [];
  readonly codec: number;
  private plainSize = 0;
  private readonly encodings = new Set<number>();

  /** Pages are compressed only if that shrinks the `sample`, since each costs a scan time. */
  constructor(
    private readonly zstd: (bytes: Uint8Array) => Uint8Array,
    sample: readonly Page[],
  ) {
    const shrinks = ({ body }: Page): boolean =>
      zstd(body.subarray(0, 8192)).length < 0.85 * Math.min(body.length, 8192);
    this.codec = sample.some(shrinks) ? ZSTD : UNCOMPRESSED;
  }

  add({ encoding, body, header }: Page): void {
    const stored = this.codec === ZSTD ? this.zstd(body) : body;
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
