// Finds keys in a file at a cost in proportion to their number: the hash table gives candidate positions, and the pages
// that hold those give their real keys.

import { writeFileSync } from 'node:fs';
import { LRUCache } from 'lru-cache';
import { present } from '../../common/errors.ts';
import { MB } from '../../common/limits.ts';
import { readParquet } from '../../duckdb/sql-text.ts';
import type { Operation } from '../../storage/operation.ts';
import type { DataFile } from '../files/data-file.ts';
import { type FileReader, wholeOf } from '../files/reader.ts';
import { columnsInFooter } from '../parquet/metadata.ts';
import type { Thrift } from '../parquet/thrift.ts';
import { Directory } from './directory.ts';
import { excerpt, wantedPages } from './excerpt.ts';
import { bucketOf, searchPage, shortened } from './hash-table.ts';
import { indexOf } from './rules.ts';

interface Opened {
  readonly directory: Directory;
  /** The schema of each paged column. */
  readonly columns: readonly Thrift[];
}

/** Reads the indexes of files that have one. */
export class KeyIndex {
  private readonly opened = new LRUCache<string, Opened>({ maxSize: 32 * MB });

  constructor(private readonly reader: FileReader) {}

  /** In order, every position whose key has one of these hashes, and a few others. */
  async candidates(op: Operation, file: DataFile, hashes: Iterable<number>): Promise<Int32Array> {
    const [{ buckets, pages, hashBits }, { directory }] = [present(indexOf(file)), await this.open(op, file)];
    const found = new Set<number>();
    const short = new Set(Array.from(hashes, (hash) => shortened(hash, hashBits)));
    for (let probes = [...short].map((hash) => ({ hash, page: bucketOf(hash, buckets) })); probes.length > 0; ) {
      const numbers = [...new Set(probes.map(({ page }) => page))];
      const read = await this.reader.readParts(
        op,
        file,
        numbers.map((page) => directory.tablePage(page)),
      );
      const byNumber = new Map(numbers.map((page, index) => [page, read[index]]));
      probes = probes
        .filter(({ hash, page }) => searchPage(present(byNumber.get(page)), hash, found) && page + 1 < pages)
        .map(({ hash, page }) => ({ hash, page: page + 1 }));
    }
    return Int32Array.from(found).sort();
  }

  /** Selects the `matchColumns` and `pos` of the rows at these positions, of which there are some, in order. */
  async keysSql(op: Operation, file: DataFile, positions: Int32Array): Promise<string> {
    const [index, { directory, columns }] = [present(indexOf(file)), await this.open(op, file)];
    const wanted = wantedPages(file, index.pageRows, positions);
    const parts = wanted.map(({ group, pages }) => index.columns.map((id) => directory.keyPages(group, id, pages)));
    const stored = parts.flat(2).filter(({ length }) => length > 0);
    const read = await this.reader.readParts(op, file, stored);
    let next = 0;
    const chunks = parts.map((group) =>
      group.map((pages) => pages.map(({ length }) => (length > 0 ? present(read[next++]) : new Uint8Array()))),
    );
    const path = op.tempPath();
    writeFileSync(path, excerpt(columns, wanted, chunks));
    return `SELECT * FROM ${readParquet([path])} WHERE pos IS NOT NULL`;
  }

  private async open(op: Operation, file: DataFile): Promise<Opened> {
    const known = this.opened.get(file.id);
    if (known) return known;
    const index = present(indexOf(file));
    const [bytes, footer] = await this.reader.readParts(op, file, [index.directory, file.footer].map(wholeOf));
    const all = columnsInFooter(present(footer));
    const columns = index.columns.map((id) => present(all[file.columns.indexOf(id)]));
    const opened = { directory: new Directory(file, index, present(bytes)), columns };
    this.opened.set(file.id, opened, { size: index.directory[1] + file.footer[1] });
    return opened;
  }
}
