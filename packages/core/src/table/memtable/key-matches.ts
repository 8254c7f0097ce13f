// Finds the rows that unflushed batches supersede, by joining the keys of each pair of overlapping files. A query does
// this to leave them out, and a flush to store them as deletion vectors.

import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import { MB } from '../../common/limits.ts';
import type { RowRange } from '../../common/ranges.ts';
import type { DuckDB } from '../../duckdb/duckdb.ts';
import { keySql } from '../../duckdb/key-sql.ts';
import { stored, typedLiteral } from '../../duckdb/sql-text.ts';
import {
  clusterKeys,
  columnById,
  columnsOfKeys,
  type Definition,
  identityKeys,
  replacesRows,
} from '../../schema/definition.ts';
import type { Operation } from '../../storage/operation.ts';
import { type Chunkset, columnBounds, coveringRanges, type DataFile, startsIn } from '../files/data-file.ts';
import type { DeadRows, DeletionVectors } from '../files/deletion-vectors.ts';
import type { FileReader } from '../files/reader.ts';
import { LOCATED, liveScan, RANGES_PER_FILE } from '../files/scan.ts';
import { boundsMeet, overlapping } from './overlap.ts';

/** Where two files hold the same key, the position of the superseded row, in one or the other. */
interface KeyMatch {
  readonly id: string;
  readonly inOlder: Int32Array;
  readonly inNewer: Int32Array;
}

/** Two overlapping files. Only the older one's rows `within` a range need be matched. */
type Pair = { readonly older: DataFile; readonly newer: DataFile; readonly within?: RowRange };

/** The condition on which rows of `o`, and of `n` from the file `newer`, have one key. */
function sameKey(definition: Definition, newer: DataFile): string {
  const keys = identityKeys(definition).filter((key) => key.fn !== 'string');
  const [olds = [], news = []] = ['o', 'n'].map((table) => keys.map((key) => keySql(definition, key, table)));
  const equal = olds.map((old, index) => `${old} IS NOT DISTINCT FROM ${news[index]}`).join(' AND ');
  // Bounds let DuckDB skip row groups.
  const plainKeys = clusterKeys(definition).filter(({ fn }) => fn === 'column');
  const bounds = columnsOfKeys(definition, plainKeys).flatMap(({ id, type }) => {
    const [min = null, max = null, hasNull] = columnBounds(newer, id) ?? [];
    if (min === null || max === null || hasNull || type === 'double') return [];
    return [`o.${stored(id)} BETWEEN ${typedLiteral(type, min)} AND ${typedLiteral(type, max)}`];
  });
  // A join on one integer takes a third less time than one on several keys. `coalesce` keeps the rest out of its table.
  const join = keys.length > 1 ? `hash(${olds}) = hash(${news}) AND coalesce(${equal}, false)` : equal;
  return [join, ...bounds].join(' AND ');
}

/** Matches keys between files, and keeps the result for each pair. */
export class KeyMatcher {
  private readonly matches = new LRUCache<string, KeyMatch>({
    max: 8192,
    maxSize: 64 * MB,
    sizeCalculation: ({ inOlder, inNewer }) => inOlder.byteLength + inNewer.byteLength + 512,
  });
  /** Bounds the joins under way, and with them the key columns that the cache must hold at once. */
  private readonly turns = pLimit(2);

  constructor(
    private readonly duckdb: DuckDB,
    private readonly reader: FileReader,
    private readonly vectors: DeletionVectors,
  ) {}

  /**
   * The dead rows of a flushed file or a run, given every flushed file and the unflushed runs, oldest first.
   * It returns the file's own deletion vector where the runs replace nothing. Outside `within`, it may miss some.
   */
  async deadRows(
    op: Operation,
    definition: Definition,
    file: DataFile,
    flushed: readonly DataFile[],
    runs: readonly DataFile[],
    within?: RowRange,
  ): Promise<DeadRows | undefined> {
    if (runs.length === 0 || !replacesRows(definition)) return file.skip;
    const index = runs.indexOf(file);
    const overlappingFiles = (files: readonly DataFile[]): DataFile[] =>
      files.filter((other) => other.run !== file.run && boundsMeet(definition, file, other));
    // Only a sequence column lets an older row win.
    const older = index >= 0 && definition.sequenceColumn !== undefined ? [...flushed, ...runs.slice(0, index)] : [];
    const matched = await Promise.all([
      ...overlappingFiles(runs.slice(index + 1)).map(async (newer) => {
        const { id, inOlder } = await this.match(op, definition, { older: file, newer, within });
        return { id, positions: inOlder };
      }),
      ...overlappingFiles(older).map(async (other) => {
        const { id, inNewer } = await this.match(op, definition, { older: other, newer: file });
        return { id, positions: inNewer };
      }),
    ]);
    const superseded = matched.filter(({ positions }) => positions.length > 0);
    if (superseded.length === 0) return file.skip;
    return {
      id: createHash('sha256')
        .update([file.id, file.skip?.id, ...superseded.map(({ id }) => id)].join('|'))
        .digest('base64'),
      build: async () =>
        superseded.reduce((bitmap, { positions }) => bitmap.add(positions), await this.vectors.load(op, file)),
    };
  }

  /** How many keys are live in both of two flushed files, which should be none. */
  async inBoth(op: Operation, definition: Definition, a: DataFile, b: DataFile): Promise<number> {
    const shared = overlapping(definition, a, b);
    if (shared.older.length === 0) return 0;
    const columns = columnsOfKeys(definition, identityKeys(definition));
    const live = (file: DataFile, chunksets: readonly Chunkset[]): Promise<string> =>
      this.reader.scanSql(op, [{ ...liveScan(file), ranges: coveringRanges(chunksets, RANGES_PER_FILE) }], columns);
    const pairs = `(${await live(a, shared.older)}) o JOIN (${await live(b, shared.newer)}) n`;
    return Number(await this.duckdb.value(`SELECT count(*) FROM ${pairs} ON ${sameKey(definition, b)}`));
  }

  private async match(op: Operation, definition: Definition, pair: Pair): Promise<KeyMatch> {
    const { older, newer, within } = pair;
    const hasSequence = definition.sequenceColumn !== undefined;
    const id = `${older.id} ${hasSequence ? older.skip?.id : ''} ${newer.id} ${within?.start} ${within?.end}`;
    const decide = async (step: Operation): Promise<KeyMatch> => {
      const rows = await this.supersededRows(step, definition, pair);
      const inNewer = hasSequence ? rows.filter((n) => n < 0).map((n) => -1 - n) : new Int32Array();
      const match = { id, inOlder: inNewer.length > 0 ? rows.filter((n) => n >= 0) : rows, inNewer };
      this.matches.set(id, match);
      return match;
    };
    // A step of its own, so that the key columns of a large table are not all held in the cache at once.
    return this.matches.get(id) ?? this.turns(() => this.matches.get(id) ?? op.step(decide));
  }

  /** Positions in the older file, and, as -1 - position, in the newer one. Reads only key columns, where ranges overlap. */
  private async supersededRows(op: Operation, definition: Definition, pair: Pair): Promise<Int32Array> {
    const { older, newer, within } = pair;
    const shared = overlapping(definition, older, newer);
    if (within) shared.older = shared.older.filter((chunkset) => startsIn(chunkset, within));
    if (shared.older.length === 0) return new Int32Array();
    const keys = identityKeys(definition);
    const { sequenceColumn } = definition;
    const sequence = sequenceColumn === undefined ? [] : [columnById(definition, sequenceColumn)];
    const columns = [...new Set([...columnsOfKeys(definition, keys), ...sequence])];
    // A deleted row must not beat a later write, however high its sequence value.
    const dead = sequenceColumn === undefined ? undefined : older.skip;
    const scans = [
      { file: older, ranges: coveringRanges(shared.older, RANGES_PER_FILE), dead },
      { file: newer, ranges: coveringRanges(shared.newer, 1) },
    ];
    const [olderSql, newerSql] = await Promise.all(
      scans.map((scan) => this.reader.scanSql(op, [scan], columns, LOCATED)),
    );
    const name = stored(sequenceColumn ?? 0);
    const newerWins = sequenceColumn === undefined ? 'true' : `o.${name} IS NULL OR n.${name} >= o.${name}`;
    return this.duckdb.positions(`
    SELECT CASE WHEN ${newerWins} THEN o.pos ELSE -1 - n.pos END
    FROM (${olderSql}) o JOIN (${newerSql}) n ON ${sameKey(definition, newer)}`);
  }
}
