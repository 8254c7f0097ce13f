import { gunzipSync, gzipSync } from 'node:zlib';
import { corrupt, present } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import type { Job } from '../../context.ts';
import { blobName, datedId, readBlob } from '../../storage/objects.ts';
import { Bitmap } from './bitmap.ts';
import type { DataFile, DeletionVector, RowRange } from './data-file.ts';

/** The rows to leave out of a file. Equal ids mean equal rows. */
export interface DeadRows {
  readonly id: string;
  build(): Promise<Bitmap>;
}

/** The bitmap is shared, and must not be changed. */
export async function bitmapOf({ bitmaps }: Job, dead: DeadRows): Promise<Bitmap> {
  const bitmap = bitmaps.get(dead.id) ?? (await dead.build());
  bitmaps.set(dead.id, bitmap);
  return bitmap;
}

/**
 * A condition for a scan of one Parquet file; undefined if nothing in the range is dead. The bits are a literal,
 * which DuckDB tests inside the scan. From a subquery they would become a nested-loop join, up to ten times slower.
 */
export function isLive({ bytes }: Bitmap, range?: RowRange): string | undefined {
  const offset = range ? range.start >> 3 : 0;
  const slice = bytes.subarray(offset, range && Math.ceil(range.end / 8));
  const [first, last] = [slice.findIndex((byte) => byte !== 0), slice.findLastIndex((byte) => byte !== 0)];
  if (first < 0) return undefined;
  const bitAt = (bits: Uint8Array, place: string): string =>
    `get_bit(CAST(from_base64('${Buffer.from(bits).toString('base64')}') AS BIT), CAST(${place} AS INTEGER))`;
  // Bits for every row of the file need no test of the position.
  if (2 * (last - first) > bytes.length) return `${bitAt(bytes, 'file_row_number')} = 0`;
  const [start, end] = [(offset + first) * 8, (offset + last + 1) * 8];
  return `CASE WHEN file_row_number BETWEEN ${start} AND ${end - 1}
    THEN ${bitAt(slice.subarray(first, last + 1), `file_row_number - ${start}`)} = 0 ELSE true END`;
}

export function skippedRows(job: Job, { skip, rows }: DataFile): DeadRows | undefined {
  if (!skip) return undefined;
  const build = async (): Promise<Bitmap> => {
    const bytes = present((await readBlob(job.store.chunks, skip.blob))[0]);
    if ('key' in skip.blob) job.op.stats.bytesFetched += bytes.length;
    try {
      return new Bitmap(rows, gunzipSync(bytes));
    } catch {
      throw corrupt(`${blobName(skip.blob)} is damaged: it is not a skip list`);
    }
  };
  return { id: skip.id, build };
}

/** A copy of the file's skip list that the caller may add to. */
export async function loadSkips(job: Job, file: DataFile): Promise<Bitmap> {
  const dead = skippedRows(job, file);
  return new Bitmap(file.rows, dead && (await bitmapOf(job, dead)).bytes);
}

/** A skip list that only this process knows. */
export function localSkips(job: Job, bitmap: Bitmap): DeletionVector & { readonly blob: { readonly inline: string } } {
  const id = datedId(job.runtime);
  job.bitmaps.set(id, bitmap);
  return { id, rows: bitmap.count(), blob: { inline: gzipSync(bitmap.bytes, { level: 1 }).toString('base64') } };
}

export async function storeSkips(job: Job, log: string, bitmap: Bitmap): Promise<DeletionVector> {
  const skip = localSkips(job, bitmap);
  const bytes = Buffer.from(skip.blob.inline, 'base64');
  if (bytes.length <= limits.inlineIndexBytes) return skip;
  const key = `${log}/skips/${skip.id}`;
  await job.store.chunks.put(key, bytes);
  return { ...skip, blob: { key } };
}
