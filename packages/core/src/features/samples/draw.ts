// Each row draws a number, by a hash of its key. The sample is the rows that drew below the fraction, and in each
// stratum of the whole table at least the lowest few. So it depends on the live rows alone, however they got there.

import { rmSync } from 'node:fs';
import { keySql } from '../../duckdb/key-sql.ts';
import { literal, readParquet, stored } from '../../duckdb/sql-text.ts';
import type { Sample } from '../../schema/attachment.ts';
import { type Definition, identityKeys, type Key, storedColumns } from '../../schema/definition.ts';
import { isLive } from '../../table/files/bitmap.ts';
import { LOCATED } from '../../table/files/scan.ts';
import { lastSidecar, writeSidecar } from '../sidecar-files.ts';
import type { BuildSidecar } from '../sidecar-task.ts';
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
const drawAfresh: BuildSidecar<Sample> = async (tables, op, sample, scan, definition) => {
  const drawn = `CAST(hash(xor(${hashOf(definition, identityKeys(definition))}, hash(${literal(sample.id)}))) >> 11 AS BIGINT)`;
  const rows = `SELECT *, ${stratumSql(definition, sample)} AS ${stratum}, ${drawn} AS ${draw}, pos AS ${position}
    FROM (${await tables.reader.scanSql(op, [scan], storedColumns(definition), LOCATED)})`;
  const strata = `SELECT ${stratum}, count(*) AS ${stratumRows}, list_max(min(${draw}, ${2 * sample.reservoir})) AS last
    FROM (${rows}) GROUP BY ALL`;
  const columns = [...definition.columns, ...HIDDEN];
  const sql = `SELECT ${columns.map(({ id }) => stored(id))} FROM (${rows}) JOIN (${strata}) USING (${stratum})
    WHERE ${draw} <= greatest(last, ${surelyDrawn(sample)})`;
  return writeSidecar(tables.workspace(op), sql, columns);
};

/** The rows of one file that may be in the sample: an earlier sidecar's live rows, unless that leaves a stratum short. */
export const drawFrom: BuildSidecar<Sample> = async (tables, op, sample, scan, definition) => {
  const earlier = lastSidecar(scan.file, sample)?.file;
  const bitmap = earlier && scan.dead && (await tables.vectors.bitmapOf(op, scan.file, scan.dead));
  if (!bitmap) return drawAfresh(tables, op, sample, scan, definition);
  const kept = [...definition.columns, STRATUM, DRAW, POSITION];
  const rows = `SELECT *, ${position} AS file_row_number FROM (${await tables.reader.scanSql(op, [{ file: earlier }], kept)})`;
  const strata = `SELECT ${stratumSql(definition, sample)} AS ${stratum}, count(*) AS ${stratumRows}
    FROM (${await tables.reader.scanSql(op, [scan], sample.uses)}) GROUP BY ALL`;
  const columns = [...kept, STRATUM_ROWS];
  const sql = `SELECT ${columns.map(({ id }) => stored(id))} FROM (${rows}) JOIN (${strata}) USING (${stratum}) WHERE ${isLive(bitmap) ?? 'true'}`;
  const sidecar = await writeSidecar(tables.workspace(op), sql, columns);
  const represented = await tables.duckdb.value(`SELECT sum(total) FROM (SELECT any_value(${stratumRows}) AS total
    FROM ${readParquet([sidecar.path])} GROUP BY ${stratum} HAVING count(*) >= least(total, ${sample.reservoir}))`);
  if (Number(represented) === scan.file.rows - bitmap.count()) return sidecar;
  rmSync(sidecar.path);
  return drawAfresh(tables, op, sample, scan, definition);
};
