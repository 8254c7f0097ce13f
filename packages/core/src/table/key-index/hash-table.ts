// Pure: a hash table from keys to row positions, in pages of one size, so that a probe needs one small read and no
// directory. It holds only a part of each hash, and gives candidates, which must be confirmed against the key.

import { crc32 } from 'node:zlib';
import { viewOf } from '../../common/bytes.ts';

/** A page is its checksum, a 16-bit tag for each entry, and then each entry's position + 1. Empty entries are 0. */
export const TABLE_PAGE_BYTES = 1024;
export const SEGMENT_PAGES = 1024;
const ENTRIES = 170;
const [TAGS_AT, POSITIONS_AT] = [4, 4 + 2 * ENTRIES];
/** At this mean, one page in a hundred is full, and a key takes 7.3 bytes. */
const KEYS_PER_BUCKET = 140;

const HASH_BITS = 31;

/** The leading `bits` of a hash, with the others 0. */
export const shortened = (hash: number, bits: number): number => (hash >> (HASH_BITS - bits)) << (HASH_BITS - bits);

export const bucketOf = (hash: number, buckets: number): number => Math.floor((hash / 2 ** HASH_BITS) * buckets);

/** `hashes` are by position. An entry whose page is full goes into the next one that is not. */
export function buildTable(hashes: Int32Array, bits: number): { segments: Buffer[]; buckets: number } {
  const buckets = Math.ceil(hashes.length / KEYS_PER_BUCKET);
  // At worst, every key is in the last bucket.
  const most = buckets + Math.ceil(hashes.length / ENTRIES);
  const [bytes, counts] = [Buffer.alloc(most * TABLE_PAGE_BYTES), new Uint8Array(most)];
  const view = viewOf(bytes);
  for (let position = 0; position < hashes.length; position++) {
    const hash = shortened(hashes[position] as number, bits);
    let page = bucketOf(hash, buckets);
    while (counts[page] === ENTRIES) page++;
    const [start, entry] = [page * TABLE_PAGE_BYTES, counts[page] as number];
    counts[page] = entry + 1;
    view.setUint16(start + TAGS_AT + 2 * entry, hash, true);
    view.setUint32(start + POSITIONS_AT + 4 * entry, position + 1, true);
  }
  const end = Math.max(buckets, counts.findLastIndex((count) => count > 0) + 1) * TABLE_PAGE_BYTES;
  for (let start = 0; start < end; start += TABLE_PAGE_BYTES)
    view.setUint32(start, crc32(bytes.subarray(start + TAGS_AT, start + TABLE_PAGE_BYTES)), true);
  const segments: Buffer[] = [];
  for (let start = 0; start < end; start += SEGMENT_PAGES * TABLE_PAGE_BYTES)
    segments.push(bytes.subarray(start, Math.min(end, start + SEGMENT_PAGES * TABLE_PAGE_BYTES)));
  return { segments, buckets };
}

export const isIntactPage = (page: Uint8Array): boolean =>
  viewOf(page).getUint32(0, true) === crc32(page.subarray(TAGS_AT));

/** Adds the positions that may have this hash. Returns whether the page is full, so that the next may hold more. */
export function searchPage(page: Uint8Array, hash: number, found: Set<number>): boolean {
  const view = viewOf(page);
  const positionAt = (entry: number): number => view.getUint32(POSITIONS_AT + 4 * entry, true) - 1;
  for (let entry = 0; entry < ENTRIES; entry++)
    if (view.getUint16(TAGS_AT + 2 * entry, true) === (hash & 0xffff) && positionAt(entry) >= 0)
      found.add(positionAt(entry));
  return positionAt(ENTRIES - 1) >= 0;
}
