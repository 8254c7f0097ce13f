// Reads single rows of a file that is in pages. The pages that hold them are copied, as they are, into a small Parquet
// file, with the position of each row that is asked for. DuckDB reads that like any other.

import { LRUCache } from 'lru-cache';
import { addTo, sum } from '../../common/collections.ts';
import { present } from '../../common/errors.ts';
import { MB } from '../../common/limits.ts';
import type { RowRange } from '../../common/ranges.ts';
import type { Operation } from '../../storage/operation.ts';
import { writeParts } from '../../storage/write-parts.ts';
import { columnSchema } from '../parquet/column-schema.ts';
import { sparseLevels } from '../parquet/encodings.ts';
import { type ChunkPlace, columnsInFooter, footerOf, MAGIC, PLAIN, UNCOMPRESSED } from '../parquet/metadata.ts';
import { pageOf } from '../parquet/pages.ts';
import type { Fields } from '../parquet/thrift.ts';
import { type DataFile, rowGroupRanges } from './data-file.ts';
import { type FileFetcher, wholeOf } from './fetcher.ts';
import { PageDirectory } from './page-directory.ts';

/** The rows of one row group that an excerpt holds. */
interface Wanted {
  readonly group: number;
  /** Counted from the start of the group. */
  readonly spans: readonly RowRange[];
  readonly positions: Int32Array;
  /** Where each of them is among the rows of the spans. */
  readonly places: readonly number[];
}

interface Chunk {
  readonly codec: number;
  /** The dictionary, which may be empty, and then the pages. */
  readonly pages: readonly Uint8Array[];
}

const POSITION = present(columnSchema('pos', 'int'));

type OpenColumn = { readonly schema: Fields; readonly directory: PageDirectory };

function wantedRows(file: DataFile, spanRows: number, positions: Int32Array): Wanted[] {
  let next = 0;
  return rowGroupRanges(file).flatMap(({ start, end }, group) => {
    const [first, bySpan] = [next, new Map<number, number[]>()];
    for (; next < positions.length && (positions[next] as number) < end; next++) {
      const row = (positions[next] as number) - start;
      addTo(bySpan, row - (row % spanRows), row % spanRows);
    }
    if (next === first) return [];
    const spans = [...bySpan.keys()].map((row) => ({ start: row, end: Math.min(row + spanRows, end - start) }));
    const places = [...bySpan.values()].flatMap((rows, index) => rows.map((row) => index * spanRows + row));
    return [{ group, spans, positions: positions.subarray(first, next), places }];
  });
}

const pagesOf = (spans: readonly RowRange[], pageRows: number): number[] =>
  spans.flatMap(({ start, end }) =>
    Array.from({ length: Math.ceil((end - start) / pageRows) }, (_, index) => start / pageRows + index),
  );

function excerpt(columns: readonly Fields[], wanted: readonly Wanted[], chunks: readonly Chunk[][]): Uint8Array[] {
  const parts: Uint8Array[] = [MAGIC];
  let length = MAGIC.length;
  const add = ({ codec, pages }: Chunk): ChunkPlace => {
    const place = { offset: length, size: sum(pages, (page) => page.length), codec, dictionarySize: pages[0]?.length };
    parts.push(...pages);
    length += place.size;
    return place;
  };
  const groups = wanted.map(({ spans, positions, places }, index) => {
    const rows = sum(spans, ({ start, end }) => end - start);
    const { body, header } = pageOf(rows, sparseLevels(rows, places), {
      encoding: PLAIN,
      bytes: new Uint8Array(positions.slice().buffer),
    });
    const own = { codec: UNCOMPRESSED, pages: [new Uint8Array(), header(body.length), body] };
    return { rows, chunks: [...present(chunks[index]), own].map(add) };
  });
  return [...parts, footerOf([...columns, POSITION], groups)];
}

export class Excerpts {
  private readonly opened = new LRUCache<string, OpenColumn>({ maxSize: 32 * MB });

  constructor(private readonly fetcher: FileFetcher) {}

  /** The path of a file with these columns, and with `pos`, which is NULL but at these positions. They are in order. */
  async write(op: Operation, file: DataFile, columnIds: ReadonlySet<number>, positions: Int32Array): Promise<string> {
    const columns = await this.open(
      op,
      file,
      file.columns.flatMap((id, place) => (columnIds.has(id) ? [place] : [])),
    );
    const wanted = wantedRows(file, Math.max(1, ...columns.map(({ directory }) => directory.pageRows)), positions);
    const parts = wanted.map(({ group, spans }) =>
      columns.map(({ directory }) => ({
        codec: directory.codec(group),
        pages: directory.parts(group, pagesOf(spans, directory.pageRows)),
      })),
    );
    const stored = parts.flat().flatMap(({ pages }) => pages.filter(({ length }) => length > 0));
    const read = (await this.fetcher.readParts(op, file, stored)).values();
    const chunks = parts.map((group) =>
      group.map(({ codec, pages }) => ({
        codec,
        pages: pages.map(({ length }) => (length > 0 ? present(read.next().value) : new Uint8Array())),
      })),
    );
    const path = op.tempPath();
    writeParts(
      path,
      excerpt(
        columns.map(({ schema }) => schema),
        wanted,
        chunks,
      ),
    );
    return path;
  }

  private async open(op: Operation, file: DataFile, places: readonly number[]): Promise<OpenColumn[]> {
    const known = new Map(places.map((place) => [place, this.opened.get(`${file.id} ${place}`)]));
    const missing = places.filter((place) => !known.get(place));
    if (missing.length > 0) {
      const extents = [file.footer, ...missing.map((place) => present(file.pages?.[place]).directory)];
      const [footer, ...directories] = await this.fetcher.readParts(op, file, extents.map(wholeOf));
      const schemas = columnsInFooter(present(footer));
      for (const [index, place] of missing.entries()) {
        const bytes = present(directories[index]);
        const column = { schema: present(schemas[place]), directory: new PageDirectory(file, place, bytes) };
        this.opened.set(`${file.id} ${place}`, column, { size: bytes.length + 1024 });
        known.set(place, column);
      }
    }
    return places.map((place) => present(known.get(place)));
  }
}
