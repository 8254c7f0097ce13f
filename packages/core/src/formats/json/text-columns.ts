// A scratch Parquet file of nullable text columns, which DuckDB reads several times faster than JSON or CSV. Values go
// in as the bytes they are. The libraries take strings, and making those would cost more than all else in a write.

import { varint, viewOf } from '../../common/bytes.ts';
import { sum } from '../../common/collections.ts';
import { present } from '../../common/errors.ts';
import { MB } from '../../common/limits.ts';
import { writeParts } from '../../storage/write-parts.ts';
import { columnSchema } from '../../table/parquet/column-schema.ts';
import type { ChunkPlace } from '../../table/parquet/metadata.ts';
import { dataPageHeader, footerOf, MAGIC, PLAIN, UNCOMPRESSED } from '../../table/parquet/metadata.ts';
import type { FieldText } from '../source/input.ts';
import { borrow, giveBack } from './buffer-pool.ts';

const GROUP_ROWS = 30_720;
const GROUP_BYTES = 16 * MB;

function grown(bytes: Buffer, size: number, make: (size: number) => Buffer): Buffer {
  const larger = make(Math.max(size, 4 * bytes.length));
  larger.set(bytes);
  return larger;
}

export class TextColumn {
  private values: Buffer = Buffer.allocUnsafe(64);
  private view = viewOf(this.values);
  private length = 0;
  /** What its last page held. It lasts until more is added. */
  last: Omit<FieldText, 'isQuoted'> | undefined;
  /** A bit for each row that has a value. */
  private levels: Buffer = Buffer.alloc(8);

  constructor(readonly name: string) {}

  /** Rows must come in order, and the bytes must be UTF-8. Up to three bytes past the end are read too. */
  add(row: number, source: DataView, start: number, end: number): void {
    const next = this.length + 4 + end - start;
    if (next + 4 > this.values.length) this.grow(next + 4);
    if (row >> 3 >= this.levels.length) this.levels = grown(this.levels, (row >> 3) + 1, Buffer.alloc);
    const { view, levels } = this;
    levels[row >> 3] = (levels[row >> 3] as number) | (1 << (row & 7));
    view.setInt32(this.length, end - start, true);
    const shift = this.length + 4 - start;
    for (let from = start; from < end; from += 4) view.setInt32(from + shift, source.getInt32(from, true), true);
    this.length = next;
  }

  /** Its last page is lost. */
  release(): void {
    giveBack(this.values);
    this.moveTo(Buffer.alloc(0));
  }

  private grow(size: number): void {
    const { values } = this;
    this.moveTo(grown(values, size, borrow));
    giveBack(values);
  }

  private moveTo(values: Buffer): void {
    this.values = values;
    this.view = viewOf(values);
  }

  /** One page of all that was added since the last. It must be written before more is. */
  takePage(rows: number): Uint8Array[] {
    const groups = Math.ceil(rows / 8);
    const run = this.length === 0 ? [...varint(2 * rows), 0] : varint(2 * groups + 1);
    const levels = Buffer.alloc(4 + run.length + (this.length === 0 ? 0 : groups));
    levels.writeUInt32LE(levels.length - 4);
    levels.set(run, 4);
    this.levels.copy(levels, 4 + run.length);
    const values = this.values.subarray(0, this.length);
    const header = dataPageHeader(rows, PLAIN, levels.length + values.length);
    this.last = { values, bits: levels.subarray(4 + run.length) };
    this.length = 0;
    this.levels.fill(0);
    // Or every column would keep the room that it once needed.
    if (this.values.length > 8 * values.length + 1024) this.moveTo(Buffer.allocUnsafe(values.length + 64));
    return [header, levels, values];
  }
}

export class TextColumns {
  /** Of the file so far. */
  bytes = MAGIC.length;
  /** The row being added, counted from the start of its row group. */
  row = 0;
  private readonly columns: TextColumn[] = [];
  private readonly groups: { readonly rows: number; readonly chunks: ChunkPlace[] }[] = [];
  private pending: Uint8Array[] = [MAGIC];
  private groupBytes = 0;

  constructor(readonly path: string) {}

  /** Once it is closed: whether each column's last page is its only one. */
  get isOnePage(): boolean {
    return this.groups.length === 1;
  }

  /** It is NULL in the rows so far. */
  addColumn(): TextColumn {
    const column = new TextColumn(`t${this.columns.length}`);
    this.columns.push(column);
    return column;
  }

  endRow(bytes: number): void {
    this.groupBytes += bytes;
    if (++this.row < GROUP_ROWS && this.groupBytes < GROUP_BYTES) return;
    this.endGroup();
    this.write();
  }

  /** The end of the file is held back until `write`, since a small write may never read it. */
  close(): void {
    if (this.columns.length === 0) this.addColumn();
    if (this.row > 0) this.endGroup();
    for (const group of this.groups) this.fill(group, () => new TextColumn(''));
    this.pending.push(
      footerOf(
        this.columns.map(({ name }) => present(columnSchema(name, 'string'))),
        this.groups,
      ),
    );
  }

  release(): void {
    for (const column of this.columns) column.release();
  }

  private endGroup(): void {
    const group = { rows: this.row, chunks: [] };
    this.groups.push(group);
    this.fill(group, (column) => column);
    this.row = this.groupBytes = 0;
  }

  /** Adds the chunks that a group lacks. */
  private fill({ rows, chunks }: TextColumns['groups'][number], sourceOf: (column: TextColumn) => TextColumn): void {
    for (const column of this.columns.slice(chunks.length)) {
      const parts = sourceOf(column).takePage(rows);
      const size = sum(parts, (part) => part.length);
      chunks.push({ offset: this.bytes, size, codec: UNCOMPRESSED });
      this.pending.push(...parts);
      this.bytes += size;
    }
  }

  write(): void {
    if (this.pending.length === 0) return;
    writeParts(this.path, this.pending);
    this.pending = [];
  }
}
