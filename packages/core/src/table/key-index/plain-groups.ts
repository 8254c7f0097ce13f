// Has DuckDB write a file's rows again, a row group at a time, in the form that is simplest to cut into pages.

import { readFileSync, statSync } from 'node:fs';
import { present } from '../../common/errors.ts';
import { limits, MB } from '../../common/limits.ts';
import type { RowRange } from '../../common/ranges.ts';
import { literal, readParquet } from '../../duckdb/sql-text.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import type { Definition } from '../../schema/definition.ts';
import { rowGroupRanges } from '../files/data-file.ts';
import { layoutOf } from '../files/describe.ts';
import type { LocalFile } from '../files/sort.ts';
import { pagesIn } from '../parquet/cut-pages.ts';
import { columnsInFooter } from '../parquet/metadata.ts';
import type { Fields } from '../parquet/thrift.ts';
import { keyHashSql } from './rules.ts';

/** A group passes through memory. This also keeps each of its chunks in one page, which DuckDB ends at 100 MB. */
const GROUP_BYTES = 48 * MB;

/** Some rows as a Parquet file that is neither compressed nor delta-encoded. */
export interface PlainGroup {
  readonly rows: number;
  readonly columns: readonly { readonly schema: Fields; readonly chunk: Uint8Array }[];
  readonly footer: Uint8Array;
  /** Of its keys. */
  readonly hashes: Int32Array;
}

/** Undefined if these rows are too many for one group. */
function readGroup(
  { duckdb, op }: Workspace,
  definition: Definition,
  source: string,
  { start, end }: RowRange,
): Promise<PlainGroup | undefined> {
  return op.step(async (step) => {
    const [path, rows] = [step.tempPath(), end - start];
    const select = `FROM ${readParquet([source])} WHERE file_row_number BETWEEN ${start} AND ${end - 1}`;
    await duckdb.rows(`COPY (${select}) TO ${literal(path)} (FORMAT parquet, COMPRESSION uncompressed, PARQUET_VERSION v1,
      WRITE_BLOOM_FILTER false, DICTIONARY_SIZE_LIMIT ${Math.ceil(rows / 16)}, ROW_GROUP_SIZE ${2 * limits.rowGroupRows})`);
    if (statSync(path).size > GROUP_BYTES && rows > 1) return undefined;
    const bytes = readFileSync(path);
    const {
      rowGroups,
      footer: [footerAt],
    } = layoutOf(bytes);
    const footer = Buffer.from(bytes.subarray(footerAt));
    const columns = columnsInFooter(footer).map((schema, index) => {
      const [offset, length] = present(rowGroups[0]?.extents[index]);
      return { schema, chunk: bytes.subarray(offset, offset + length) };
    });
    if (rows > 1 && !columns.every(({ chunk }) => pagesIn(chunk).data.values === rows)) return undefined;
    const hashes = await duckdb.positions(`SELECT ${keyHashSql(definition)} FROM ${readParquet([path])}`);
    return { rows, columns, footer, hashes };
  });
}

/** The file's row groups in order. One whose values are large comes in several parts. */
export async function* plainGroups(
  space: Workspace,
  definition: Definition,
  { path, content }: LocalFile,
): AsyncGenerator<PlainGroup, undefined> {
  let mostRows = Infinity;
  for (const range of rowGroupRanges(content)) {
    for (let { start } = range; start < range.end; ) {
      const end = Math.min(range.end, start + mostRows);
      const group = await readGroup(space, definition, path, { start, end });
      if (group) yield group;
      else mostRows = Math.ceil((end - start) / 4);
      start += group?.rows ?? 0;
    }
  }
}
