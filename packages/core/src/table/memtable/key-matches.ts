import { createHash } from 'node:crypto';
import { type Job, withJob } from '../../context.ts';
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
import {
  type Chunkset,
  columnBounds,
  coveringRanges,
  type DataFile,
  type RowRange,
  startsIn,
} from '../files/data-file.ts';
import { type DeadRows, loadSkips, skippedRows } from '../files/deletion-vectors.ts';
import { LOCATED, liveScan, RANGES_PER_FILE, scanSql } from '../files/scan.ts';
import { boundsMeet, overlapping } from './overlap.ts';

/** Where two files hold the same key, the position that loses in one or the other. */
export interface KeyMatch {
  readonly id: string;
  readonly inOlder: Int32Array;
  readonly inNewer: Int32Array;
}

/** The condition on which rows of `o`, and of `n` from the file `newer`, have one key. */
function sameKey(definition: Definition, newer: DataFile): string {
  const keys = identityKeys(definition).filter((key) => key.fn !== 'string');
  const [olds = [], news = []] = ['o', 'n'].map((table) => keys.map((key) => keySql(definition, key, table)));
  const equal = olds.map((old, index) => `${old} IS NOT DISTINCT FROM ${news[index]}`).join(' AND ');
  // They let DuckDB skip row groups.
  const bounds = columnsOfKeys(
    definition,
    clusterKeys(definition).filter(({ fn }) => fn === 'column'),
  ).flatMap(({ id, type }) => {
    const [min = null, max = null, hasNull] = columnBounds(newer, id) ?? [];
    if (min === null || max === null || hasNull || type === 'double') return [];
    return [`o.${stored(id)} BETWEEN ${typedLiteral(type, min)} AND ${typedLiteral(type, max)}`];
  });
  // A join on one integer takes a third less time than one on several keys. `coalesce` keeps the rest out of its table.
  const join = keys.length > 1 ? `hash(${olds}) = hash(${news}) AND coalesce(${equal}, false)` : equal;
  return [join, ...bounds].join(' AND ');
}

/** Positions in the older file, and, as -1 - position, in the newer one. Reads only key columns, where ranges overlap. */
async function supersededRows(
  job: Job,
  definition: Definition,
  older: DataFile,
  newer: DataFile,
  within?: RowRange,
): Promise<Int32Array> {
  const shared = overlapping(definition, older, newer);
  if (within) shared.older = shared.older.filter((chunkset) => startsIn(chunkset, within));
  if (shared.older.length === 0) return new Int32Array();
  const keys = identityKeys(definition);
  const { sequenceColumn } = definition;
  const sequence = sequenceColumn === undefined ? [] : [columnById(definition, sequenceColumn)];
  const columns = [...new Set([...columnsOfKeys(definition, keys), ...sequence])];
  // A deleted row must not beat a later write, however high its sequence value.
  const dead = sequenceColumn === undefined ? undefined : skippedRows(job, older);
  const [olderSql, newerSql] = await Promise.all([
    scanSql(job, [{ file: older, ranges: coveringRanges(shared.older, RANGES_PER_FILE), dead }], columns, LOCATED),
    scanSql(job, [{ file: newer, ranges: coveringRanges(shared.newer, 1) }], columns, LOCATED),
  ]);
  const name = stored(sequenceColumn ?? 0);
  const newerWins = sequenceColumn === undefined ? 'true' : `o.${name} IS NULL OR n.${name} >= o.${name}`;
  return job.duckdb.positions(`
    SELECT CASE WHEN ${newerWins} THEN o.pos ELSE -1 - n.pos END
    FROM (${olderSql}) o JOIN (${newerSql}) n ON ${sameKey(definition, newer)}`);
}

/** How many keys are live in both of two flushed files, which should be none. */
export async function keysInBoth(job: Job, definition: Definition, a: DataFile, b: DataFile): Promise<number> {
  const shared = overlapping(definition, a, b);
  if (shared.older.length === 0) return 0;
  const keys = identityKeys(definition);
  const live = (file: DataFile, chunksets: readonly Chunkset[]): Promise<string> =>
    scanSql(
      job,
      [{ ...liveScan(job, file), ranges: coveringRanges(chunksets, RANGES_PER_FILE) }],
      columnsOfKeys(definition, keys),
    );
  const on = sameKey(definition, b);
  return Number(
    await job.duckdb.value(
      `SELECT count(*) FROM (${await live(a, shared.older)}) o JOIN (${await live(b, shared.newer)}) n ON ${on}`,
    ),
  );
}

async function duel(
  job: Job,
  definition: Definition,
  older: DataFile,
  newer: DataFile,
  within?: RowRange,
): Promise<KeyMatch> {
  const id = `${older.id} ${definition.sequenceColumn === undefined ? '' : older.skip?.id} ${newer.id} ${within?.start} ${within?.end}`;
  const { keyMatches, matchTurns } = job;
  const decide = async (own: Job): Promise<KeyMatch> => {
    const losers = await supersededRows(own, definition, older, newer, within);
    job.op.stats.bytesFetched += own.op.stats.bytesFetched;
    const inNewer =
      definition.sequenceColumn === undefined ? new Int32Array() : losers.filter((n) => n < 0).map((n) => -1 - n);
    const outcome = { id, inOlder: inNewer.length > 0 ? losers.filter((n) => n >= 0) : losers, inNewer };
    keyMatches.set(id, outcome);
    return outcome;
  };
  // A job of its own, so that the key columns of a large table are not all held in the cache at once.
  return keyMatches.get(id) ?? matchTurns(() => keyMatches.get(id) ?? withJob(job, decide));
}

/**
 * The dead rows of a flushed file or a run, given every flushed file and the unflushed runs, oldest first.
 * It returns the file's own skip list where the runs replace nothing. Outside `within`, it may miss some.
 */
export async function deadRows(
  job: Job,
  definition: Definition,
  file: DataFile,
  flushed: readonly DataFile[],
  runs: readonly DataFile[],
  within?: RowRange,
): Promise<DeadRows | undefined> {
  if (runs.length === 0 || !replacesRows(definition)) return skippedRows(job, file);
  const index = runs.indexOf(file);
  const rivals = (files: readonly DataFile[]): DataFile[] =>
    files.filter((rival) => rival.run !== file.run && boundsMeet(definition, file, rival));
  // Only a sequence column lets an older row win.
  const older = index >= 0 && definition.sequenceColumn !== undefined ? [...flushed, ...runs.slice(0, index)] : [];
  const losses = await Promise.all([
    ...rivals(runs.slice(index + 1)).map(async (newer) => {
      const { id, inOlder } = await duel(job, definition, file, newer, within);
      return { id, positions: inOlder };
    }),
    ...rivals(older).map(async (rival) => {
      const { id, inNewer } = await duel(job, definition, rival, file);
      return { id, positions: inNewer };
    }),
  ]);
  const lost = losses.filter(({ positions }) => positions.length > 0);
  if (lost.length === 0) return skippedRows(job, file);
  return {
    id: createHash('sha256')
      .update([file.id, file.skip?.id, ...lost.map(({ id }) => id)].join('|'))
      .digest('base64'),
    build: async () => lost.reduce((bitmap, { positions }) => bitmap.add(positions), await loadSkips(job, file)),
  };
}
