// Copies a Parquet file with some column chunks replaced, and with bytes of Filo's own before the footer. Readers go by
// the footer, so they never see those.

import { type FileHandle, open } from 'node:fs/promises';
import { sum } from '../../common/collections.ts';
import { present } from '../../common/errors.ts';
import type { Extent } from '../../storage/objects.ts';
import { type ChunkPlace, encodeFooter, MAGIC, placeFields } from './metadata.ts';
import { type Fields, fieldsOf, i64, itemsOf, list, numberOf, readStruct, struct, type Thrift } from './thrift.ts';

export interface NewChunk extends Omit<ChunkPlace, 'offset' | 'size'> {
  readonly bytes: Uint8Array;
}

/** Reads one file and writes another, a row group at a time. */
export class Splice {
  /** Of the new file so far. */
  length = 0;
  private readonly groups: Thrift[] = [];
  private readonly originals: Thrift[];

  private constructor(
    private readonly source: FileHandle,
    private readonly target: FileHandle,
    private readonly metadata: Fields,
  ) {
    this.originals = itemsOf(metadata[4]);
  }

  /** `edit` must add every row group. The copy is whole only if it then calls `finish`. */
  static async run<T>(from: string, footer: Extent, to: string, edit: (splice: Splice) => Promise<T>): Promise<T> {
    const source = await open(from);
    let target: FileHandle | undefined;
    try {
      target = await open(to, 'w');
      const splice = new Splice(source, target, readStruct(await readExactly(source, footer)).fields);
      await splice.append(MAGIC);
      return await edit(splice);
    } finally {
      await Promise.all([source.close(), target?.close()]);
    }
  }

  /** Copies the next row group, whose chunks are at these extents, but for those that are `replaced`, by their place. */
  async addGroup(extents: readonly Extent[], replaced: ReadonlyMap<number, NewChunk>): Promise<void> {
    const group = fieldsOf(present(this.originals[this.groups.length]));
    const start = this.length;
    const chunks: Fields[] = [];
    for (const [index, chunk] of itemsOf(group[1]).entries()) {
      const [old, extent, fresh, offset] = [
        fieldsOf(fieldsOf(chunk)[3]),
        present(extents[index]),
        replaced.get(index),
        this.length,
      ];
      const moved = (field: Thrift | undefined) => field && i64(numberOf(field) - extent[0] + offset);
      const place = fresh
        ? placeFields({ ...fresh, offset, size: fresh.bytes.length })
        : { 9: moved(old[9]), 11: moved(old[11]) };
      chunks.push({ ...old, ...place });
      await this.append(fresh?.bytes ?? (await readExactly(this.source, extent)));
    }
    const columns = list(chunks.map((chunk) => struct({ 2: i64(0), 3: struct(chunk) })));
    const plainBytes = i64(sum(chunks, (chunk) => numberOf(chunk[6])));
    this.groups.push(struct({ ...group, 1: columns, 2: plainBytes, 5: i64(start), 6: i64(this.length - start) }));
  }

  async append(bytes: Uint8Array): Promise<void> {
    await this.target.appendFile(bytes);
    this.length += bytes.length;
  }

  finish(): Promise<void> {
    return this.append(encodeFooter({ ...this.metadata, 4: list(this.groups) }));
  }
}

async function readExactly(file: FileHandle, [offset, length]: Extent): Promise<Uint8Array> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, offset);
  if (bytesRead < length) throw new Error('a file that was just written is cut short');
  return buffer;
}
