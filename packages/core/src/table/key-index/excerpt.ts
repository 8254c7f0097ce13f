// Pure: a small Parquet file of some pages of another's key columns, with the position of each row that is asked for.
// DuckDB then compares keys by its own rules, whatever their types, and reads nothing else of the file.

import { addTo, sum } from '../../common/collections.ts';
import { present } from '../../common/errors.ts';
import { type FileLayout, rowGroupRanges } from '../files/data-file.ts';
import {
  type ChunkPlace,
  footerOf,
  INT32,
  MAGIC,
  optionalColumn,
  PLAIN,
  UNCOMPRESSED,
  ZSTD,
} from '../parquet/metadata.ts';
import { dataPage } from '../parquet/pages.ts';
import { struct, type Thrift } from '../parquet/thrift.ts';

/** The pages of one row group that hold some positions. */
export interface WantedPages {
  readonly group: number;
  readonly pages: readonly number[];
  readonly positions: Int32Array;
  /** For each row of those pages, 1 if it is at one of the positions. */
  readonly levels: Uint8Array;
}

/** `positions` are in order. */
export function wantedPages(file: FileLayout, pageRows: number, positions: Int32Array): WantedPages[] {
  let next = 0;
  return rowGroupRanges(file).flatMap(({ start, end }, group) => {
    const [first, byPage] = [next, new Map<number, number[]>()];
    for (; next < positions.length && (positions[next] as number) < end; next++) {
      const row = (positions[next] as number) - start;
      addTo(byPage, Math.floor(row / pageRows), row % pageRows);
    }
    if (next === first) return [];
    const pages = [...byPage.keys()];
    const levels = new Uint8Array(sum(pages, (page) => Math.min(pageRows, end - start - page * pageRows)));
    for (const [index, rows] of [...byPage.values()].entries())
      for (const row of rows) levels[index * pageRows + row] = 1;
    return [{ group, pages, positions: positions.subarray(first, next), levels }];
  });
}

/** `chunks` has, for each of `wanted` and each column, the dictionary and then the pages. `pos` is NULL in other rows. */
export function excerpt(
  columns: readonly Thrift[],
  wanted: readonly WantedPages[],
  chunks: readonly (readonly Uint8Array[])[][],
): Buffer {
  const parts: Uint8Array[] = [MAGIC];
  let length = MAGIC.length;
  const add = (pages: readonly Uint8Array[], codec: number, dictionarySize?: number): ChunkPlace => {
    const place = { offset: length, size: sum(pages, (page) => page.length), codec, dictionarySize };
    parts.push(...pages);
    length += place.size;
    return place;
  };
  const groups = wanted.map(({ positions, levels }, index) => {
    const keys = present(chunks[index]).map((pages) => add(pages, ZSTD, pages[0]?.length));
    const { body, header } = dataPage(levels, PLAIN, new Uint8Array(positions.slice().buffer));
    return { rows: levels.length, chunks: [...keys, add([header(body.length), body], UNCOMPRESSED)] };
  });
  return Buffer.concat([...parts, footerOf([...columns, struct(optionalColumn('pos', INT32))], groups)]);
}
