// Checks what is derived from keys against the keys themselves: each file's index, and the stored key matches.

import { crc32 } from 'node:zlib';
import { sum } from '../../common/collections.ts';
import { corrupt, present } from '../../common/errors.ts';
import type { Definition } from '../../schema/definition.ts';
import { columnsOfKeys, identityKeys } from '../../schema/definition.ts';
import { blobName, readVerified } from '../../storage/objects.ts';
import type { Operation } from '../../storage/operation.ts';
import type { DataFile } from '../files/data-file.ts';
import type { Part } from '../files/fetcher.ts';
import { PageDirectory } from '../files/page-directory.ts';
import { buildTable } from '../key-index/hash-table.ts';
import { indexOf, keyHashSql } from '../key-index/rules.ts';
import type { DefinedState } from '../log/dataset-log.ts';
import type { KeyMatch } from '../memtable/key-join.ts';
import { matchId } from '../memtable/stored-matches.ts';
import type { Tables } from '../tables.ts';

async function checkPages({ chunks }: Tables, file: DataFile): Promise<void> {
  for (const [place, { directory, rows: pageRows }] of (file.pages ?? []).entries()) {
    const pages = new PageDirectory(file, place, present((await readVerified(chunks, file.blob, [directory]))[0]));
    for (const [group, { rows, extents }] of file.rowGroups.entries()) {
      const extent = present(extents[place]);
      const chunk = present((await readVerified(chunks, file.blob, [extent]))[0]);
      const parts = pages.parts(
        group,
        Array.from({ length: Math.ceil(rows / pageRows) }, (_, page) => page),
      );
      const isRight = ({ offset, length, isIntact }: Part): boolean =>
        isIntact(chunk.subarray(offset - extent[0], offset - extent[0] + length));
      if (!parts.every(isRight) || sum(parts, ({ length }) => length) !== chunk.length)
        throw corrupt(`${blobName(file.blob)} has a page directory that does not fit column ${file.columns[place]}`);
    }
  }
}

/** Makes the file's hash table again. `FileFetcher.check` has seen that the stored one has these checksums. */
export async function checkIndex(tables: Tables, op: Operation, definition: Definition, file: DataFile): Promise<void> {
  await checkPages(tables, file);
  const table = indexOf(file);
  if (!table) return;
  const keys = await tables.reader.scanSql(op, [{ file }], columnsOfKeys(definition, identityKeys(definition)));
  const hashes = await tables.duckdb.positions(`SELECT ${keyHashSql(definition)} FROM (${keys})`);
  const { segments, buckets } = buildTable(hashes, table.hashBits);
  const [made, held] = [
    [buckets, ...segments.map((bytes) => crc32(bytes))],
    [table.buckets, ...table.segments.map(([, , crc]) => crc)],
  ];
  if (made.join() !== held.join()) throw corrupt(`${blobName(file.blob)} has a key index that does not fit its keys`);
}

const textOf = ({ superseded, late, lostTo }: KeyMatch): string =>
  `${superseded.toSorted()} ${Array.from(late, (row, index) => `${row}:${lostTo[index]}`).sort()}`;

/** Joins the keys again, without the index. A match that cannot be read is never used, so it is no fault. */
export async function checkMatches(
  tables: Tables,
  op: Operation,
  log: string,
  { definition, files, memtable }: DefinedState,
): Promise<void> {
  for (const key of memtable.length > 0 ? await tables.storedMatches.list(log, memtable) : []) {
    const stored = await tables.storedMatches.read(op, key);
    for (const file of files) {
      const batches = memtable.filter((batch) => stored.has(matchId(file, batch)));
      const found = await op.step((step) =>
        tables.join.match(step, definition, { file: { ...file, keyIndex: undefined } }, batches),
      );
      if (
        batches.some(
          (batch, index) => textOf(present(found[index])) !== textOf(present(stored.get(matchId(file, batch)))),
        )
      )
        throw corrupt(
          `object ${key} has key matches that do not fit ${blobName(file.blob)}; delete that object, and restart`,
        );
    }
  }
}
