// DuckDB's Node binding reads no Arrow, so it goes by way of Parquet, a piece at a time. That keeps every stored
// value but not every unit, so the Arrow schema goes along.
import { closeSync, openSync, writeFileSync } from 'node:fs';
import type { Field } from 'apache-arrow/fb/field';
import { MessageHeader } from 'apache-arrow/fb/message-header';
import { Schema } from 'apache-arrow/fb/schema';
import { Type } from 'apache-arrow/fb/type';
import * as wasm from 'parquet-wasm/node';
import type { Operation } from '../../storage/operation.ts';
import { padded } from '../arrow-schema/flatbuffers.ts';
import { type ArrowSchema, readSchema } from '../arrow-schema/schema.ts';
import { checkTypes } from '../arrow-schema/types.ts';
import { Allowance } from '../source/allowance.ts';
import { about, type LocalInput } from '../source/input.ts';
import { type Batch, plainBatch } from './batches.ts';
import { type IpcMessage, MessageReader, parsed } from './messages.ts';

export type ArrowFile = Pick<LocalInput, 'path' | 'name' | 'allowance'>;

export interface Converted {
  readonly paths: readonly string[];
  readonly schema: ArrowSchema;
  /** As the batches' headers say. */
  readonly rows: number;
  readonly notes: readonly string[];
}

/** WebAssembly memory never shrinks, so only this much is converted at a time. */
const PIECE_BYTES = 32 * 1024 * 1024;
/** Dictionaries and runs take little room until they are written out. */
const PIECE_ROWS = 2_000_000;
/** Where a field's table of offsets has that of its type's tag. */
const TYPE_TAG_SLOT = 8;

const FOR_VIEW = new Map([
  [Type.Utf8View, Type.LargeUtf8],
  [Type.BinaryView, Type.LargeBinary],
]);

function framed({ header, body }: IpcMessage): Uint8Array[] {
  const start = Buffer.alloc(8 + padded(header.length));
  start.writeInt32LE(-1);
  start.writeInt32LE(start.length - 8, 4);
  start.set(header, 8);
  return [start, body];
}

/** One stream of the input, from its schema on. */
class Stream {
  readonly schema: ArrowSchema;
  readonly viewDictionaries = new Set<number>();
  /** For each id, its last whole dictionary and the deltas since. Every piece starts with them. */
  private readonly dictionaries = new Map<number, Batch[]>();
  private piece: Batch[] = [];
  private bytes = 0;
  private rows = 0;

  constructor(private readonly start: IpcMessage) {
    this.schema = readSchema(parsed(start).header(new Schema()), (field) => this.retypeViews(field));
  }

  get isFull(): boolean {
    return this.bytes > PIECE_BYTES || this.rows > PIECE_ROWS;
  }

  add(batch: Batch): void {
    const { dictionary } = batch;
    if (dictionary) {
      const before = dictionary.isDelta ? (this.dictionaries.get(dictionary.id) ?? []) : [];
      this.dictionaries.set(dictionary.id, [...before, batch]);
    } else if (batch.rows === 0) return;
    this.piece.push(batch);
    this.rows += batch.rows;
    this.bytes += batch.header.length + batch.body.length;
  }

  /** What was added since the last call, as Parquet. */
  takePiece(): Uint8Array {
    const ipc = Buffer.concat([this.start, ...this.piece].flatMap(framed));
    [this.piece, this.bytes, this.rows] = [[...this.dictionaries.values()].flat(), 0, 0];
    const properties = new wasm.WriterPropertiesBuilder().setDictionaryEnabled(false).build();
    return wasm.writeParquet(wasm.Table.fromIPCStream(ipc), properties);
  }

  /** Changes the message in place, to match what `plainBatch` makes of such a dictionary. */
  private retypeViews(field: Field): void {
    const [dictionary, type] = [field.dictionary(), FOR_VIEW.get(field.typeType())];
    if (!dictionary || type === undefined || !field.bb) return;
    this.viewDictionaries.add(Number(dictionary.id()));
    field.bb.writeUint8(field.bb_pos + field.bb.__offset(field.bb_pos, TYPE_TAG_SLOT), type);
  }
}

export async function toParquet(op: Operation, input: ArrowFile): Promise<Converted> {
  const { path, name, allowance = new Allowance() } = input;
  const paths: string[] = [];
  const write = (from: Stream): void => {
    const target = op.tempPath();
    writeFileSync(target, from.takePiece());
    paths.push(target);
  };
  const file = openSync(path, 'r');
  try {
    const reader = new MessageReader(file);
    let stream: Stream | undefined;
    let rows = 0;
    for (const message of reader.messages()) {
      if (stream && parsed(message).headerType() !== MessageHeader.Schema) {
        const batch = await plainBatch(message, stream.viewDictionaries, allowance);
        if (stream.isFull) write(stream);
        stream.add(batch);
        rows += batch.dictionary ? 0 : batch.rows;
        continue;
      }
      const next = new Stream(message);
      if (stream && JSON.stringify(next.schema.fields) !== JSON.stringify(stream.schema.fields))
        throw new Error('it holds several streams whose columns differ; give them one by one');
      for (const field of next.schema.fields) checkTypes(name, field);
      if (stream) write(stream);
      stream = next;
    }
    if (!stream) throw new Error('it has no schema');
    write(stream);
    const notes = reader.mayBeCut ? [about(name, 'the stream has no end mark, so it may have been cut short')] : [];
    return { paths, schema: stream.schema, rows, notes };
  } finally {
    closeSync(file);
  }
}
