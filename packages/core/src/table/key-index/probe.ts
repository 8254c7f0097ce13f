// Finds keys in a file at a cost in proportion to their number.

import { sum } from '../../common/collections.ts';
import { present } from '../../common/errors.ts';
import type { Operation } from '../../storage/operation.ts';
import type { DataFile, StoredHashTable } from '../files/data-file.ts';
import type { FileFetcher, Part } from '../files/fetcher.ts';
import { bucketOf, isIntactPage, SEGMENT_PAGES, searchPage, shortened, TABLE_PAGE_BYTES } from './hash-table.ts';
import { indexOf } from './rules.ts';

function pageOf({ segments }: StoredHashTable, page: number): Part {
  const of = present(segments[Math.floor(page / SEGMENT_PAGES)]);
  return {
    offset: of[0] + (page % SEGMENT_PAGES) * TABLE_PAGE_BYTES,
    length: TABLE_PAGE_BYTES,
    of,
    isIntact: isIntactPage,
  };
}

/** In order, every position of an indexed file whose key has one of these hashes, and a few others. */
export async function candidatesIn(
  fetcher: FileFetcher,
  op: Operation,
  file: DataFile,
  hashes: Iterable<number>,
): Promise<Int32Array> {
  const table = present(indexOf(file));
  const pages = sum(table.segments, ([, length]) => length) / TABLE_PAGE_BYTES;
  const found = new Set<number>();
  const short = new Set(Array.from(hashes, (hash) => shortened(hash, table.hashBits)));
  for (let probes = [...short].map((hash) => ({ hash, page: bucketOf(hash, table.buckets) })); probes.length > 0; ) {
    const numbers = [...new Set(probes.map(({ page }) => page))];
    const read = await fetcher.readParts(
      op,
      file,
      numbers.map((page) => pageOf(table, page)),
    );
    const byNumber = new Map(numbers.map((page, index) => [page, read[index]]));
    probes = probes
      .filter(({ hash, page }) => searchPage(present(byNumber.get(page)), hash, found) && page + 1 < pages)
      .map(({ hash, page }) => ({ hash, page: page + 1 }));
  }
  return Int32Array.from(found).sort();
}
