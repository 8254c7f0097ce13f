// A scratch Parquet file of nullable text columns, which DuckDB reads several times faster than JSON or CSV. Values go
// in as the bytes they are. The libraries take strings, and making those would cost more than all else in a write.

import { appendFileSync, closeSync, openSync } from 'node:fs';
import { sum } from '../../common/collections.ts';
import { MB } from '../../common/limits.ts';
import { varint, viewOf } from '../source/bytes.ts';

const GROUP_ROWS = 30_720;
const GROUP_BYTES = 16 * MB;
const MAGIC = Buffer.from('PAR1');

// Parquet's numbers for its types and encodings.
const [BYTE_ARRAY, OPTIONAL, UTF8, PLAIN, RLE, UNCOMPRESSED, DATA_PAGE] = [6, 1, 0, 0, 3, 0, 0];

/** A value in Thrift's compact protocol. */
interface Thrift {
  readonly type: number;
  readonly bytes: readonly number[];
}

const i32 = (value: number): Thrift => ({ type: 5, bytes: varint(2 * value) });
const i64 = (value: number): Thrift => ({ type: 6, bytes: varint(2 * value) });
const text = (value: string): Thrift => ({ type: 8, bytes: [value.length, ...Buffer.from(value)] });
const STRUCT = 12;

function list(items: readonly Thrift[]): Thrift {
  const type = items[0]?.type ?? STRUCT;
  const bytes = items.length < 15 ? [items.length * 16 + type] : [0xf0 + type, ...varint(items.length)];
  for (const item of items) for (const byte of item.bytes) bytes.push(byte);
  return { type: 9, bytes };
}

/** The fields in the order of their ids, from 1. */
function struct(...fields: (Thrift | undefined)[]): Thrift {
  const bytes: number[] = [];
  let last = -1;
  for (const [index, field] of fields.entries()) {
    if (!field) continue;
    bytes.push((index - last) * 16 + field.type);
    for (const byte of field.bytes) bytes.push(byte);
    last = index;
  }
  bytes.push(0);
  return { type: STRUCT, bytes };
}

function grown(bytes: Buffer, size: number, make: (size: number) => Buffer): Buffer {
  const larger = make(Math.max(size, 4 * bytes.length));
  larger.set(bytes);
  return larger;
}

export class TextColumn {
  private values: Buffer = Buffer.allocUnsafe(64);
  private view = viewOf(this.values);
  private length = 0;
  /** A bit for each row that has a value. */
  private levels: Buffer = Buffer.alloc(8);

  constructor(readonly name: string) {}

  /** Rows must come in order, and the bytes must be UTF-8. Up to three bytes past the end are read too. */
  add(row: number, source: DataView, start: number, end: number): void {
    const next = this.length + 4 + end - start;
    if (next + 4 > this.values.length) this.moveTo(grown(this.values, next + 4, Buffer.allocUnsafe));
    if (row >> 3 >= this.levels.length) this.levels = grown(this.levels, (row >> 3) + 1, Buffer.alloc);
    const { view, levels } = this;
    levels[row >> 3] = (levels[row >> 3] as number) | (1 << (row & 7));
    view.setInt32(this.length, end - start, true);
    const shift = this.length + 4 - start;
    for (let from = start; from < end; from += 4) view.setInt32(from + shift, source.getInt32(from, true), true);
    this.length = next;
  }

  private moveTo(values: Buffer): void {
    this.values = values;
    this.view = viewOf(values);
  }

  /** One page of all that was added since the last. It must be written before more is. */
  takePage(rows: number): Buffer[] {
    const groups = Math.ceil(rows / 8);
    const run = this.length === 0 ? [...varint(2 * rows), 0] : varint(2 * groups + 1);
    const levels = Buffer.alloc(4 + run.length + (this.length === 0 ? 0 : groups));
    levels.writeUInt32LE(levels.length - 4);
    levels.set(run, 4);
    this.levels.copy(levels, 4 + run.length);
    const values = this.values.subarray(0, this.length);
    const size = i32(levels.length + values.length);
    const header = struct(i32(DATA_PAGE), size, size, undefined, struct(i32(rows), i32(PLAIN), i32(RLE), i32(RLE)));
    this.length = 0;
    this.levels.fill(0);
    // Or every column would keep the room that it once needed.
    if (this.values.length > 8 * values.length + 1024) this.moveTo(Buffer.allocUnsafe(values.length + 64));
    return [Buffer.from(header.bytes), levels, values];
  }
}

interface RowGroup {
  readonly rows: number;
  readonly chunks: { readonly offset: number; readonly size: number }[];
}

export class TextColumns {
  /** Of the file so far. */
  bytes = MAGIC.length;
  /** The row being added, counted from the start of its row group. */
  row = 0;
  private readonly columns: TextColumn[] = [];
  private readonly groups: RowGroup[] = [];
  private pending: Buffer[] = [MAGIC];
  private groupBytes = 0;

  constructor(readonly path: string) {}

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

  close(): void {
    if (this.columns.length === 0) this.addColumn();
    if (this.row > 0) this.endGroup();
    for (const group of this.groups) this.fill(group, () => new TextColumn(''));
    const root = struct(undefined, undefined, undefined, text('rows'), i32(this.columns.length));
    const schema = [root, ...this.columns.map(describeColumn)];
    const rows = sum(this.groups, (group) => group.rows);
    const footer = Buffer.from(struct(i32(1), list(schema), i64(rows), list(this.groups.map(describeGroup))).bytes);
    const length = Buffer.alloc(4);
    length.writeUInt32LE(footer.length);
    this.pending.push(footer, length, MAGIC);
    this.write();
  }

  private endGroup(): void {
    const group = { rows: this.row, chunks: [] };
    this.groups.push(group);
    this.fill(group, (column) => column);
    this.row = this.groupBytes = 0;
  }

  /** Adds the chunks that a group lacks. */
  private fill({ rows, chunks }: RowGroup, sourceOf: (column: TextColumn) => TextColumn): void {
    for (const column of this.columns.slice(chunks.length)) {
      const parts = sourceOf(column).takePage(rows);
      const size = sum(parts, (part) => part.length);
      chunks.push({ offset: this.bytes, size });
      this.pending.push(...parts);
      this.bytes += size;
    }
  }

  private write(): void {
    const file = openSync(this.path, 'a');
    try {
      // Joining saves calls for a small file, and costs a copy of a large one.
      for (const part of this.bytes < MB ? [Buffer.concat(this.pending)] : this.pending) appendFileSync(file, part);
    } finally {
      closeSync(file);
    }
    this.pending = [];
  }
}

const describeColumn = ({ name }: TextColumn): Thrift =>
  struct(i32(BYTE_ARRAY), undefined, i32(OPTIONAL), text(name), undefined, i32(UTF8));

function describeGroup({ rows, chunks }: RowGroup): Thrift {
  const encodings = list([i32(PLAIN), i32(RLE)]);
  const columns = chunks.map(({ offset, size }, index) => {
    const kind = [i32(BYTE_ARRAY), encodings, list([text(`t${index}`)]), i32(UNCOMPRESSED)];
    return struct(undefined, i64(offset), struct(...kind, i64(rows), i64(size), i64(size), undefined, i64(offset)));
  });
  return struct(list(columns), i64(sum(chunks, ({ size }) => size)), i64(rows));
}
