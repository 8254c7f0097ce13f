// Pure: DuckDB writes a column chunk as one page, which can only be read whole. This cuts one into small pages.

import { readRleBitPackedHybrid } from 'hyparquet/src/encoding.js';
import { viewOf } from '../../common/bytes.ts';
import { packedBits } from './encodings.ts';
import type { StoredPage } from './metadata.ts';
import {
  BOOLEAN,
  BYTE_ARRAY,
  DATA_PAGE,
  DICTIONARY_PAGE,
  PLAIN,
  RLE_DICTIONARY,
  readPage,
  widthOf,
} from './metadata.ts';
import { asIndexes, dataPage, dictionaryPage, type Encoded, type Page, reencoded } from './pages.ts';
import type { Fields } from './thrift.ts';
import { numberOf } from './thrift.ts';

const PLAIN_DICTIONARY = 2;

/** Gives the next so many values of a page, encoded as those of a new one. */
type TakeValues = (count: number) => Encoded;

function plainValues(bytes: Uint8Array, column: Fields): TakeValues | undefined {
  const [view, type] = [viewOf(bytes), numberOf(column[1])];
  const width = widthOf(column);
  let end = 0;
  if (type === BOOLEAN) {
    const nextBit = (): number => ((bytes[end >> 3] as number) >> (end++ & 7)) & 1;
    return (length) => ({ encoding: PLAIN, bytes: packedBits(Uint8Array.from({ length }, nextBit)) });
  }
  if (!width && type !== BYTE_ARRAY) return undefined;
  return (count) => {
    const start = end;
    if (width) end += count * width;
    else for (let index = 0; index < count; index++) end += 4 + view.getUint32(end, true);
    return reencoded(type, bytes.subarray(start, end));
  };
}

function dictionaryValues(bytes: Uint8Array, total: number): TakeValues {
  const [width = 0, indexes] = [bytes[0], new Int32Array(total)];
  readRleBitPackedHybrid({ view: viewOf(bytes), offset: 1 }, width, indexes, bytes.length - 1);
  let end = 0;
  return (count) => {
    end += count;
    return asIndexes(indexes.subarray(end - count, end), width);
  };
}

function countOnes(levels: Uint8Array): number {
  let count = levels.length;
  for (let at = levels.indexOf(0); at >= 0 && at < levels.length; at++) count -= 1 - (levels[at] as number);
  return count;
}

/** A chunk's dictionary, if it has one, and its first page of data. */
export function pagesIn(chunk: Uint8Array): { dictionary?: StoredPage; data: StoredPage } {
  const first = readPage(chunk);
  return first.type === DICTIONARY_PAGE
    ? { dictionary: first, data: readPage(chunk.subarray(first.end)) }
    : { data: first };
}

/**
 * Cuts an uncompressed chunk of a nullable column, which is a SchemaElement.
 * Undefined unless the chunk is one plain or dictionary-encoded page of these rows.
 */
export function cutIntoPages(
  chunk: Uint8Array,
  column: Fields,
  rows: number,
  pageRows: number,
): { dictionary?: Page; pages: Page[] } | undefined {
  const {
    dictionary,
    data: { type, values, encoding, body },
  } = pagesIn(chunk);
  const encodings = dictionary ? [RLE_DICTIONARY, PLAIN_DICTIONARY] : [PLAIN];
  if (type !== DATA_PAGE || values !== rows || !encodings.includes(encoding)) return undefined;

  const [levels, reader] = [new Uint8Array(rows), { view: viewOf(body), offset: 0 }];
  readRleBitPackedHybrid(reader, 1, levels);
  const rest = body.subarray(reader.offset);
  const take = dictionary ? dictionaryValues(rest, countOnes(levels)) : plainValues(rest, column);
  if (!take) return undefined;
  const pages = Array.from({ length: Math.ceil(rows / pageRows) }, (_, index) => {
    const own = levels.subarray(index * pageRows, (index + 1) * pageRows);
    return dataPage(own, take(countOnes(own)));
  });
  return { dictionary: dictionary && dictionaryPage(dictionary.values, dictionary.body), pages };
}
