// Each row draws a number, by a hash of its key. The sample is the rows that drew below the fraction, and in each
// stratum of the whole table at least the lowest few. So it depends on the live rows alone, however they got there.

import { rmSync } from 'node:fs';
import { keySql } from '../../duckdb/key-sql.ts';
import { literal, readParquet, stored } from '../../duckdb/sql-text.ts';
import type { Sample } from '../../schema/attachment.ts';
import { type Definition, identityKeys, type Key, storedColumns } from '../../schema/definition.ts';
import type { Operation } from '../../storage/operation.ts';
import { isLive } from '../../table/files/bitmap.ts';
import type { DataFile } from '../../table/files/data-file.ts';
import { LOCATED, type Scan } from '../../table/files/scan.ts';
import type { LocalFile } from '../../table/files/sort.ts';
import type { Tables } from '../../table/tables.ts';
import { lastSidecar, writeSidecar } from '../sidecar-files.ts';
import { DRAW, POSITION, STRATUM, STRATUM_ROWS } from './columns.ts';

const HIDDEN = [STRATUM, DRAW, POSITION, STRATUM_ROWS];
const [stratum, draw, position, stratumRows] = HIDDEN.map(({ id }) => stored(id));

/** Draws have 53 bits, and every one up to this is in the sample. */
export const surelyDrawn = ({ fraction }: Sample): number => Math.ceil(fraction * 2 ** 53) - 1;

const hashOf = (definition: Definition, keys: readonly Key[]): string =>
  `hash(${keys.map((key) => keySql(definition, key))})`;

const stratumSql = (definition: Definition, { strata }: Sample): string =>
  `CAST(${hashOf(definition, strata)} >> 1 AS BIGINT)`;

/** A file keeps twice the reservoir of each stratum, so that a few deaths do not call for reading it all again. */
async function drawAfresh(
  tables: Tables,
  op: Operation,
  definition: Definition,
  sample: Sample,
  scan: Scan,
): Promise<LocalFile> {
  const drawn = `CAST(hash(xor(${hashOf(definition, identityKeys(definition))}, hash(${literal(sample.id)}))) >> 11 AS BIGINT)`;
  const rows = `SELECT *, ${stratumSql(definition, sample)} AS ${stratum}, ${drawn} AS ${draw}, pos AS ${position}
    FROM (${await tables.reader.scanSql(op, [scan], storedColumns(definition), LOCATED)})`;
  const strata = `SELECT ${stratum}, count(*) AS ${stratumRows}, list_max(min(${draw}, ${2 * sample.reservoir})) AS last
    FROM (${rows}) GROUP BY ALL`;
  const columns = [...definition.columns, ...HIDDEN];
  const sql = `SELECT ${columns.map(({ id }) => stored(id))} FROM (${rows}) JOIN (${strata}) USING (${stratum})
    WHERE ${draw} <= greatest(last, ${surelyDrawn(sample)})`;
  return writeSidecar({ duckdb: tables.duckdb, op }, sql, columns);
}

/** An earlier sidecar without the rows that have died since. Undefined if that leaves a stratum short. */
async function drawAgain(
  tables: Tables,
  op: Operation,
  definition: Definition,
  sample: Sample,
  scan: Scan,
  earlier: DataFile,
): Promise<LocalFile | undefined> {
  const bitmap = scan.dead && (await tables.vectors.bitmapOf(op, scan.file, scan.dead));
  if (!bitmap) return undefined;
  const kept = [...definition.columns, STRATUM, DRAW, POSITION];
  const rows = `SELECT *, ${position} AS file_row_number FROM (${await tables.reader.scanSql(op, [{ file: earlier }], kept)})`;
  const strata = `SELECT ${stratumSql(definition, sample)} AS ${stratum}, count(*) AS ${stratumRows}
    FROM (${await tables.reader.scanSql(op, [scan], sample.uses)}) GROUP BY ALL`;
  const columns = [...kept, STRATUM_ROWS];
  const sql = `SELECT ${columns.map(({ id }) => stored(id))} FROM (${rows}) JOIN (${strata}) USING (${stratum}) WHERE ${isLive(bitmap) ?? 'true'}`;
  const sidecar = await writeSidecar({ duckdb: tables.duckdb, op }, sql, columns);
  const represented = await tables.duckdb.value(`SELECT sum(total) FROM (SELECT any_value(${stratumRows}) AS total
    FROM ${readParquet([sidecar.path])} GROUP BY ${stratum} HAVING count(*) >= least(total, ${sample.reservoir}))`);
  if (Number(represented) === scan.file.rows - bitmap.count()) return sidecar;
  rmSync(sidecar.path);
  return undefined;
}

/** The rows of one file that may be in the sample. */
export async function drawFrom(
  tables: Tables,
  op: Operation,
  sample: Sample,
  scan: Scan,
  definition: Definition,
): Promise<LocalFile> {
  const earlier = lastSidecar(scan.file, sample)?.file;
  return (
    (earlier && (await drawAgain(tables, op, definition, sample, scan, earlier))) ??
    drawAfresh(tables, op, definition, sample, scan)
  );
}
