// A sort that spills takes twice as long as several that fit in memory. So a large input is first dealt out by
// partition, into the shares that will become its files.
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { hasCode } from '../../common/errors.ts';
import type { Job } from '../../context.ts';
import { keyExpressions } from '../../duckdb/key-sql.ts';
import { FAST_TO_WRITE, readParquet, stored, writeScratch } from '../../duckdb/sql-text.ts';
import type { Definition } from '../../schema/definition.ts';
import type { UnsortedRows } from '../../schema/unsorted-rows.ts';
import { planCuts } from './cut.ts';
import { sum } from './data-file.ts';

/** Writes each share into a folder named for the place of its first row, and returns those places and the end. */
async function deal(
  job: Job,
  definition: Definition,
  source: UnsortedRows,
  folder: string,
): Promise<number[] | undefined> {
  const { duckdb, op, settings } = job;
  const keys = keyExpressions(definition, definition.partitionKeys);
  const names = keys.map((_, index) => `p${index}`);
  const path = op.tempPath();
  const named = keys.map((key, index) => `${key} AS ${names[index]}`);
  await duckdb.rows(
    writeScratch(`SELECT ${named}, count(*) AS n FROM (${source.sql}) GROUP BY ALL ORDER BY ${names}`, path),
  );
  const sizes = [...(await duckdb.positions(`SELECT n FROM ${readParquet([path])}`))];
  const cuts = new Set(planCuts(sizes, settings.fileRows).map(({ start }) => start));
  let rows = 0;
  // A partition that is larger than a file stays in one share.
  const starts = sizes.flatMap((size) => {
    rows += size;
    return cuts.has(rows - size) ? [rows - size] : [];
  });
  if (starts.length < 2) return undefined;

  const places = `SELECT ${names}, sum(n) OVER (ORDER BY file_row_number) - n AS place FROM ${readParquet([path])}`;
  const shares = `SELECT ${names}, share FROM (${places}) ASOF JOIN unnest([${starts}]) AS t(share) ON place >= share`;
  const columns = new Set([...source.columns.map(({ id }) => stored(id)), ...(source.arrival ? [source.arrival] : [])]);
  const same = keys.map((key, index) => `${key} IS NOT DISTINCT FROM ${names[index]}`).join(' AND ');
  const sql = `SELECT ${[...columns]}, share FROM (${source.sql}) JOIN (${shares}) ON ${same}`;
  const dealt = await duckdb.value(writeScratch(sql, folder, `PARTITION_BY (share), ${FAST_TO_WRITE}`));
  return Number(dealt) === sum(sizes, Number) ? [...starts, rows] : undefined;
}

/** The rows in shares of whole partitions, in their order. A share can be read until the next is asked for. */
export async function* spread(job: Job, definition: Definition, source: UnsortedRows): AsyncIterable<UnsortedRows> {
  if (source.rows <= job.settings.fileRows || definition.partitionKeys.every(({ fn }) => fn === 'string'))
    return yield source;
  const folder = job.op.tempPath();
  try {
    // Very wide rows may not fit in memory this way.
    const places = await deal(job, definition, source, folder).catch((error) =>
      hasCode(job.duckdb.explain(error), 'too_large') ? undefined : Promise.reject(error),
    );
    if (!places) return yield source;
    for (const [index, start] of places.slice(0, -1).entries()) {
      const share = join(folder, `share=${start}`);
      const rows = (places[index + 1] as number) - start;
      const sql = `FROM ${readParquet(readdirSync(share).map((name) => join(share, name)))}`;
      yield { ...source, sql, rows, bytes: (source.bytes * rows) / source.rows, inOrder: false };
      rmSync(share, { recursive: true });
    }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
