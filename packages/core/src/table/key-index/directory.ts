// Pure: says where each page of a file's key columns and of its hash table is, and how to tell that it is whole.
// It is a list of 32-bit numbers. For each row group and paged column, it has the length and checksum of the dictionary
// and of each page. Then comes a checksum for each segment of the hash table.

import { crc32 } from 'node:zlib';
import { viewOf } from '../../common/bytes.ts';
import { present } from '../../common/errors.ts';
import type { Extent } from '../../storage/objects.ts';
import type { FileContent } from '../files/data-file.ts';
import { type Part, wholeOf } from '../files/reader.ts';
import { isIntactPage, TABLE_PAGE_BYTES } from './hash-table.ts';
import type { IndexParts } from './rules.ts';

/** The hash table is fetched and cached in segments of this size. */
const SEGMENT_BYTES = 1024 * TABLE_PAGE_BYTES;

/** A chunk's entry, from its dictionary, which may be empty, and its pages. */
export const chunkEntry = (pages: readonly Uint8Array[]): number[] =>
  pages.flatMap((page) => [page.length, crc32(page)]);

export function encodeDirectory(chunkEntries: readonly number[][], table: Uint8Array): Uint8Array {
  const numbers = chunkEntries.flat();
  for (let start = 0; start < table.length; start += SEGMENT_BYTES)
    numbers.push(crc32(table.subarray(start, start + SEGMENT_BYTES)));
  const bytes = Buffer.alloc(4 * numbers.length);
  for (const [index, number] of numbers.entries()) bytes.writeUInt32LE(number, 4 * index);
  return bytes;
}

export class Directory {
  private readonly view: DataView;
  /** Where each row group's entries start, and last where they end. */
  private readonly starts = [0];

  constructor(
    private readonly file: FileContent,
    private readonly parts: IndexParts,
    bytes: Uint8Array,
  ) {
    this.view = viewOf(bytes);
    for (const group of file.rowGroups.keys())
      this.starts.push(present(this.starts[group]) + parts.columns.length * this.entryBytes(group));
  }

  /** A chunk's dictionary, which may be empty, and these of its pages, given in order. */
  keyPages(group: number, columnId: number, pages: readonly number[]): Part[] {
    const { file, parts, view } = this;
    const of = present(file.rowGroups[group]?.extents[file.columns.indexOf(columnId)]);
    const entry = present(this.starts[group]) + parts.columns.indexOf(columnId) * this.entryBytes(group);
    let [offset, passed] = [of[0], 0];
    return [0, ...pages.map((page) => page + 1)].map((index) => {
      for (; passed < index; passed++) offset += view.getUint32(entry + 8 * passed, true);
      return {
        ...wholeOf([offset, view.getUint32(entry + 8 * index, true), view.getUint32(entry + 8 * index + 4, true)]),
        of,
      };
    });
  }

  tablePage(page: number): Part {
    const of = this.segment(Math.floor((page * TABLE_PAGE_BYTES) / SEGMENT_BYTES));
    return {
      offset: of[0] + ((page * TABLE_PAGE_BYTES) % SEGMENT_BYTES),
      length: TABLE_PAGE_BYTES,
      of,
      isIntact: isIntactPage,
    };
  }

  segments(): Extent[] {
    const length = Math.ceil((this.parts.pages * TABLE_PAGE_BYTES) / SEGMENT_BYTES);
    return Array.from({ length }, (_, index) => this.segment(index));
  }

  private segment(index: number): Extent {
    const { directory, pages } = this.parts;
    const start = index * SEGMENT_BYTES;
    const crc = this.view.getUint32(present(this.starts.at(-1)) + 4 * index, true);
    return [directory[0] + directory[1] + start, Math.min(SEGMENT_BYTES, pages * TABLE_PAGE_BYTES - start), crc];
  }

  private entryBytes(group: number): number {
    return 8 * (1 + Math.ceil(present(this.file.rowGroups[group]).rows / this.parts.pageRows));
  }
}
