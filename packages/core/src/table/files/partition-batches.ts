// A sort that spills takes twice as long as several that fit in memory. So a large input is first dealt out by
// partition, into the batches that will become its files.

import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { sum } from '../../common/collections.ts';
import { hasCode } from '../../common/errors.ts';
import { keyExpressions } from '../../duckdb/key-sql.ts';
import { FAST_TO_WRITE, readParquet, stored, writeScratch } from '../../duckdb/sql-text.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import type { Definition } from '../../schema/definition.ts';
import type { UnsortedRows } from '../../schema/unsorted-rows.ts';
import { planCuts } from './cut.ts';

/** Writes each batch into a folder named for the place of its first row, and returns those places and the end. */
async function deal(
  { duckdb, op }: Workspace,
  fileRows: number,
  definition: Definition,
  source: UnsortedRows,
  folder: string,
): Promise<number[] | undefined> {
  const keys = keyExpressions(definition, definition.partitionKeys);
  const names = keys.map((_, index) => `p${index}`);
  const path = op.tempPath();
  const named = keys.map((key, index) => `${key} AS ${names[index]}`);
  await duckdb.rows(
    writeScratch(`SELECT ${named}, count(*) AS n FROM (${source.sql}) GROUP BY ALL ORDER BY ${names}`, path),
  );
  const sizes = [...(await duckdb.positions(`SELECT n FROM ${readParquet([path])}`))];
  const cuts = new Set(planCuts(sizes, fileRows).map(({ start }) => start));
  let rows = 0;
  // A partition that is larger than a file stays in one batch.
  const starts = sizes.flatMap((size) => {
    rows += size;
    return cuts.has(rows - size) ? [rows - size] : [];
  });
  if (starts.length < 2) return undefined;

  const places = `SELECT ${names}, sum(n) OVER (ORDER BY file_row_number) - n AS place FROM ${readParquet([path])}`;
  const batches = `SELECT ${names}, batch FROM (${places}) ASOF JOIN unnest([${starts}]) AS t(batch) ON place >= batch`;
  const columns = new Set([...source.columns.map(({ id }) => stored(id)), ...(source.arrival ? [source.arrival] : [])]);
  const same = keys.map((key, index) => `${key} IS NOT DISTINCT FROM ${names[index]}`).join(' AND ');
  const sql = `SELECT ${[...columns]}, batch FROM (${source.sql}) JOIN (${batches}) ON ${same}`;
  const dealt = await duckdb.value(writeScratch(sql, folder, `PARTITION_BY (batch), ${FAST_TO_WRITE}`));
  return Number(dealt) === sum(sizes, Number) ? [...starts, rows] : undefined;
}

/** The rows in batches of whole partitions, in their order. A batch can be read until the next is asked for. */
export async function* partitionBatches(
  space: Workspace,
  fileRows: number,
  definition: Definition,
  source: UnsortedRows,
): AsyncIterable<UnsortedRows> {
  if (source.rows <= fileRows || definition.partitionKeys.every(({ fn }) => fn === 'string')) return yield source;
  const folder = space.op.tempPath();
  try {
    // Very wide rows may not fit in memory this way.
    const places = await deal(space, fileRows, definition, source, folder).catch((error) =>
      hasCode(space.duckdb.explain(error), 'too_large') ? undefined : Promise.reject(error),
    );
    if (!places) return yield source;
    for (const [index, start] of places.slice(0, -1).entries()) {
      const batch = join(folder, `batch=${start}`);
      const rows = (places[index + 1] as number) - start;
      const sql = `FROM ${readParquet(readdirSync(batch).map((name) => join(batch, name)))}`;
      yield { ...source, sql, rows, bytes: (source.bytes * rows) / source.rows, inOrder: false };
      rmSync(batch, { recursive: true });
    }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
