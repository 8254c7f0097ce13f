// Where a cast of text cannot be mended in its place, what the tables hold decides whether that matters.

import type { Job } from '../../../context.ts';
import { stored } from '../../../duckdb/sql-text.ts';
import type { Select } from '../../../sql/select.ts';
import type { Relation } from '../../plan.ts';
import { MATCH_ALL } from '../../prune/prune.ts';
import { planScans } from '../../scans/choose.ts';
import { isZonedSql, namesZoneSql } from './zoned-text.ts';

/** Whether the text columns that a query names hold a time with an offset, or one with a zone's name. */
export async function storedZones(
  job: Job,
  select: Select,
  relations: readonly Relation[],
): Promise<{ offsets: boolean; names: boolean }> {
  const found = { offsets: false, names: false };
  for (const { snapshot, tables } of relations) {
    const { state } = snapshot;
    const texts = state.definition.columns.filter(
      ({ name, type }) => type === 'string' && tables.some((table) => select.columns.includes(table, name)),
    );
    if (texts.length === 0) continue;
    const rows = await job.tables.reader.scanSql(job.op, await planScans(job, state, MATCH_ALL, true), texts);
    const values = `SELECT unnest([${texts.map(({ id }) => stored(id))}]) AS text FROM (${rows})`;
    const [[offsets, names] = []] = await job.duckdb.rows(
      `SELECT count(*) > 0, bool_or(${namesZoneSql('text')}) FROM (${values}) WHERE ${isZonedSql('text')}`,
    );
    [found.offsets, found.names] = [found.offsets || offsets === true, found.names || names === true];
  }
  return found;
}
