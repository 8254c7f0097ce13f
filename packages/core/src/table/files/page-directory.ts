// Pure: says where each page of a column is, and how to tell that it is whole. It is a list of 32-bit numbers. For each
// row group it has the chunk's codec, and then the length and checksum of its dictionary, if only of none, and of each page.

import { crc32 } from 'node:zlib';
import { viewOf } from '../../common/bytes.ts';
import { present } from '../../common/errors.ts';
import type { FileContent } from './data-file.ts';
import { type Part, wholeOf } from './fetcher.ts';

/** `pages` starts with the dictionary, which may be empty. */
export function directoryEntry(codec: number, pages: readonly Uint8Array[]): Uint8Array {
  const numbers = [codec, ...pages.flatMap((page) => [page.length, crc32(page)])];
  const bytes = Buffer.alloc(4 * numbers.length);
  for (const [index, number] of numbers.entries()) bytes.writeUInt32LE(number, 4 * index);
  return bytes;
}

export class PageDirectory {
  readonly pageRows: number;
  private readonly view: DataView;
  /** Of each row group's entry. */
  private readonly starts = [0];

  /** `place` is the column's, among those of the file. */
  constructor(
    private readonly file: FileContent,
    private readonly place: number,
    bytes: Uint8Array,
  ) {
    this.pageRows = present(file.pages?.[place]).rows;
    this.view = viewOf(bytes);
    for (const { rows } of file.rowGroups)
      this.starts.push(present(this.starts.at(-1)) + 12 + 8 * Math.ceil(rows / this.pageRows));
  }

  codec(group: number): number {
    return this.view.getUint32(present(this.starts[group]), true);
  }

  /** A chunk's dictionary, which may be empty, and then these of its pages, which are in order. */
  parts(group: number, pages: readonly number[]): Part[] {
    const of = present(this.file.rowGroups[group]?.extents[this.place]);
    const number = (index: number): number => this.view.getUint32(present(this.starts[group]) + 4 + 4 * index, true);
    let [offset, passed] = [of[0], 0];
    return [0, ...pages.map((page) => page + 1)].map((index) => {
      for (; passed < index; passed++) offset += number(2 * passed);
      return { ...wholeOf([offset, number(2 * index), number(2 * index + 1)]), of };
    });
  }
}
