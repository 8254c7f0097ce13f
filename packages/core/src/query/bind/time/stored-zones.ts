// Where a cast of text cannot be mended in its place, what the tables hold decides whether that matters.

import { stored } from '../../../duckdb/sql-text.ts';
import type { Operation } from '../../../storage/operation.ts';
import type { Tables } from '../../../table/tables.ts';
import { MATCH_ALL, type Relation } from '../../plan.ts';
import { planScans } from '../../scans/choose.ts';
import { isZonedSql, namesZoneSql } from './zoned-text.ts';

/** Whether the text columns that a query names hold a time with an offset, or one with a zone's name. */
export async function storedZones(
  tables: Tables,
  op: Operation,
  relations: readonly Relation[],
): Promise<{ offsets: boolean; names: boolean }> {
  const found = { offsets: false, names: false };
  for (const { snapshot, columns } of relations) {
    const { state } = snapshot;
    const texts = columns.filter(({ type }) => type === 'string');
    if (texts.length === 0) continue;
    const rows = await tables.reader.scanSql(op, await planScans(tables, op, state, MATCH_ALL, true), texts);
    const values = `SELECT unnest([${texts.map(({ id }) => stored(id))}]) AS text FROM (${rows})`;
    const [[offsets, names] = []] = await tables.duckdb.rows(
      `SELECT count(*) > 0, bool_or(${namesZoneSql('text')}) FROM (${values}) WHERE ${isZonedSql('text')}`,
    );
    [found.offsets, found.names] = [found.offsets || offsets === true, found.names || names === true];
  }
  return found;
}
