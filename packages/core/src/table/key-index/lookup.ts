// Finds the live rows of a few keys. It needs no key match: every version of a key has the key's hash, so the candidates
// hold them all, and the newest wins.

import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import { addTo } from '../../common/collections.ts';
import { present } from '../../common/errors.ts';
import { limits, MB } from '../../common/limits.ts';
import type { DuckDB } from '../../duckdb/duckdb.ts';
import { keySql, scalarFromText, scalarSql } from '../../duckdb/key-sql.ts';
import { stored, typedLiteral, unionAll } from '../../duckdb/sql-text.ts';
import {
  type Column,
  columnsOfKeys,
  type Definition,
  identityKeys,
  keyType,
  matchColumns,
} from '../../schema/definition.ts';
import { comparator, type Scalar } from '../../schema/scalar.ts';
import { type ColumnType, sqlType } from '../../schema/types.ts';
import type { Operation } from '../../storage/operation.ts';
import type { DataFile } from '../files/data-file.ts';
import type { DeletionVectors } from '../files/deletion-vectors.ts';
import type { FileReader } from '../files/reader.ts';
import { LOCATED, type Scan } from '../files/scan.ts';
import type { KeyIndex } from './key-index.ts';
import { indexOf, keyHashSql } from './rules.ts';

/** A value for each of the identity keys' columns. */
export type KeyValues = readonly Scalar[];

/** One stored row of a key that was asked for. */
interface Version {
  /** Of the files, which are oldest first. */
  readonly file: number;
  readonly position: number;
  readonly sequence: string | null;
  /** The text of each of the identity keys' columns. */
  readonly values: readonly (string | null)[];
}

/** Whether the keys of a file with no index are few enough to hash, and to keep the hashes. */
export const isSearchable = (file: DataFile): boolean => indexOf(file) !== undefined || file.rows <= limits.adoptRows;

const textSql = (type: ColumnType, value: string): string => `CAST(${scalarSql(type, value)} AS VARCHAR)`;

const identitySql = (definition: Definition): string[] =>
  identityKeys(definition).map((key) => textSql(keyType(definition, key), keySql(definition, key)));

const valueSql = ({ type }: Column, text: string | null | undefined): string =>
  typeof text === 'string' ? typedLiteral(type, scalarFromText(type, text)) : `CAST(NULL AS ${sqlType(type)})`;

function winnerOf({ columns, sequenceColumn }: Definition, versions: readonly Version[]): Version {
  const type = columns.find(({ id }) => id === sequenceColumn)?.type;
  const holds = ({ sequence: old }: Version, { sequence: fresh }: Version): boolean =>
    type !== undefined &&
    old !== null &&
    (fresh === null || comparator(type)(scalarFromText(type, old), scalarFromText(type, fresh)) > 0);
  return versions.toSorted((a, b) => a.file - b.file).reduce((best, next) => (holds(best, next) ? best : next));
}

export class KeyLookup {
  /** Of each row of a file that has no index. */
  private readonly hashes = new LRUCache<string, Int32Array>({
    maxSize: 32 * MB,
    sizeCalculation: ({ byteLength }) => byteLength + 256,
  });

  constructor(
    private readonly duckdb: DuckDB,
    private readonly reader: FileReader,
    private readonly vectors: DeletionVectors,
    private readonly index: KeyIndex,
  ) {}

  /** Scans of just the live rows with these keys. `files` are all that may hold one, oldest first, and searchable. */
  async scans(
    op: Operation,
    definition: Definition,
    files: readonly DataFile[],
    keys: readonly KeyValues[],
  ): Promise<Scan[]> {
    const columns = columnsOfKeys(definition, identityKeys(definition));
    const [wanted] = await Promise.all([
      this.identify(definition, columns, keys),
      pLimit(4).map(
        files.filter((file) => !indexOf(file)),
        (file) => this.hashesOf(op, definition, file),
      ),
    ]);
    const hashes = [...wanted.values()];
    const selects = await Promise.all(
      files.map((file, place) => this.candidatesSql(op, definition, file, place, hashes)),
    );
    const byFile = new Map<number, Version[]>();
    for (const [identity, versions] of await this.readVersions(definition, columns, selects.flat())) {
      const winner = winnerOf(definition, versions);
      if (wanted.has(identity)) addTo(byFile, winner.file, winner);
    }
    return [...byFile]
      .sort(([a], [b]) => a - b)
      .map(([place, rows]) => {
        rows.sort((a, b) => a.position - b.position);
        return {
          file: present(files[place]),
          ranges: rows.map(({ position }) => ({ start: position, end: position + 1 })),
          known: rows.map(
            ({ values }) => new Map(columns.map((column, at) => [column.id, valueSql(column, values[at])])),
          ),
        };
      });
  }

  /** The hash of each key, by the text of its identity. */
  private async identify(definition: Definition, columns: readonly Column[], keys: readonly KeyValues[]) {
    const rows = keys.map(
      (values) => `(${columns.map(({ type }, index) => typedLiteral(type, present(values[index])))})`,
    );
    const table = `(VALUES ${rows}) t(${columns.map(({ id }) => stored(id))})`;
    const found = await this.duckdb.rows(`SELECT ${keyHashSql(definition)}, ${identitySql(definition)} FROM ${table}`);
    return new Map(found.map(([hash, ...identity]) => [JSON.stringify(identity), Number(hash)]));
  }

  private async hashesOf(op: Operation, definition: Definition, file: DataFile): Promise<Int32Array> {
    const known = this.hashes.get(file.id);
    if (known) return known;
    const rows = await this.reader.scanSql(op, [{ file }], columnsOfKeys(definition, identityKeys(definition)));
    const hashes = await this.duckdb.positions(`SELECT ${keyHashSql(definition)} FROM (${rows})`);
    this.hashes.set(file.id, hashes);
    return hashes;
  }

  /** Selects the rows of one file that may have these hashes, and are not in its deletion vector, if there are any. */
  private async candidatesSql(
    op: Operation,
    definition: Definition,
    file: DataFile,
    place: number,
    hashes: readonly number[],
  ) {
    const found = indexOf(file)
      ? await this.index.candidates(op, file, hashes)
      : positionsOf(await this.hashesOf(op, definition, file), hashes);
    const dead = found.length > 0 && file.skip ? await this.vectors.bitmapOf(op, file, file.skip) : undefined;
    const live = found.filter((position) => !dead?.has(position));
    if (live.length === 0) return [];
    const columns = matchColumns(definition);
    const ranges = [{ start: present(live[0]), end: present(live.at(-1)) + 1 }];
    const rows = indexOf(file)
      ? await this.index.keysSql(op, file, live)
      : `FROM (${await this.reader.scanSql(op, [{ file, ranges }], columns, LOCATED)}) WHERE pos IN (${live})`;
    return [`SELECT ${place} AS file, pos, ${columns.map(({ id }) => stored(id))} FROM (${rows})`];
  }

  /** By the text of their identity. */
  private async readVersions(definition: Definition, columns: readonly Column[], selects: readonly string[]) {
    const versions = new Map<string, Version[]>();
    if (selects.length === 0) return versions;
    const sequence = definition.columns.find(({ id }) => id === definition.sequenceColumn);
    const texts = [sequence, ...columns].map((column) => (column ? textSql(column.type, stored(column.id)) : 'NULL'));
    const sql = `SELECT file, pos, ${texts}, ${identitySql(definition)} FROM (${unionAll(selects)})`;
    for (const [file, position, ...cells] of await this.duckdb.rows(sql)) {
      const [sequence = null, ...values] = cells.splice(0, texts.length) as (string | null)[];
      addTo(versions, JSON.stringify(cells), { file: Number(file), position: Number(position), sequence, values });
    }
    return versions;
  }
}

function positionsOf(own: Int32Array, hashes: readonly number[]): Int32Array {
  const found: number[] = [];
  for (const hash of new Set(hashes))
    for (let at = own.indexOf(hash); at >= 0; at = own.indexOf(hash, at + 1)) found.push(at);
  return Int32Array.from(found).sort();
}
