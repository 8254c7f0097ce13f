// Splits Arrow's file and stream formats into messages, and accounts for every byte.
// apache-arrow's reader stops at the end of the first stream, and finds only the first of two joined files.
import { fstatSync, readSync } from 'node:fs';
import type { Block } from 'apache-arrow/fb/block';
import { Footer } from 'apache-arrow/fb/footer';
import { Message } from 'apache-arrow/fb/message';
import { MessageHeader } from 'apache-arrow/fb/message-header';
import { Schema } from 'apache-arrow/fb/schema';
import { builderHolding, CheckedBuffer } from '../arrow-schema/flatbuffers.ts';

export interface IpcMessage {
  readonly header: Uint8Array;
  readonly body: Uint8Array;
}

const MAGIC = 'ARROW1';
const CONTINUATION = -1;
/** Room for the stream's end mark and padding. */
const MOST_BYTES_BEFORE_FOOTER = 72;

export const parsed = ({ header }: Pick<IpcMessage, 'header'>): Message =>
  Message.getRootAsMessage(new CheckedBuffer(header));

export class MessageReader {
  /** A stream may lack its end mark, so one that is cut between two batches can only be suspected. */
  mayBeCut = false;
  private readonly size: number;

  constructor(private readonly file: number) {
    this.size = fstatSync(file).size;
  }

  /** Each schema comes before its batches, and each dictionary before its use. */
  messages(): Iterable<IpcMessage> {
    const isFile = this.size >= MAGIC.length && this.read(0, MAGIC.length).toString() === MAGIC;
    return isFile ? this.ofFile() : this.ofStreams();
  }

  private read(position: number, length: number): Buffer {
    if (position < 0 || length < 0 || position + length > this.size) throw new Error('it is cut short or damaged');
    const bytes = Buffer.allocUnsafe(length);
    for (let done = 0; done < length; ) {
      const count = readSync(this.file, bytes, done, Math.min(length - done, 2 ** 30), position + done);
      if (count === 0) throw new Error('it is cut short');
      done += count;
    }
    return bytes;
  }

  /** No message means an end mark. Before version 0.15 there was no continuation mark. */
  private at(position: number): { message?: IpcMessage; end: number } {
    const start = position + (this.read(position, 4).readInt32LE() === CONTINUATION ? 8 : 4);
    const header = this.read(start, this.read(start - 4, 4).readInt32LE());
    if (header.length === 0) return { end: start };
    const body = this.read(start + header.length, Number(parsed({ header }).bodyLength()));
    return { message: { header, body }, end: start + header.length + body.length };
  }

  private *ofStreams(): Iterable<IpcMessage> {
    let isOpen = false;
    for (let position = 0; position < this.size; ) {
      const { message, end } = this.at(position);
      if (message && !isOpen && parsed(message).headerType() !== MessageHeader.Schema)
        throw new Error('a stream in it has no schema');
      if (message) yield message;
      [position, isOpen] = [end, message !== undefined];
    }
    this.mayBeCut = isOpen;
  }

  private *ofFile(): Iterable<IpcMessage> {
    const tail = this.read(this.size - 4 - MAGIC.length, 4 + MAGIC.length);
    if (tail.toString('latin1', 4) !== MAGIC) throw new Error('it is cut short, and has no footer');
    const footerStart = this.size - tail.length - tail.readInt32LE();
    const bytes = this.read(footerStart, tail.readInt32LE());
    const footer = Footer.getRootAsFooter(new CheckedBuffer(bytes));
    const schema = footer.schema(new Schema());
    if (!schema) throw new Error('it has no schema');
    // Not every writer repeats the schema as a message.
    const { builder, table } = builderHolding(bytes, schema.bb_pos);
    builder.finish(Message.createMessage(builder, footer.version(), MessageHeader.Schema, table, 0n, 0));
    yield { header: builder.asUint8Array(), body: new Uint8Array() };
    const blocks = [
      ...Array.from({ length: footer.dictionariesLength() }, (_, index) => footer.dictionaries(index) as Block),
      ...Array.from({ length: footer.recordBatchesLength() }, (_, index) => footer.recordBatches(index) as Block),
    ];
    let last = 0;
    for (const block of blocks) {
      const { message, end } = this.at(Number(block.offset()));
      if (!message || parsed(message).headerType() === MessageHeader.Schema) throw new Error('its footer is damaged');
      last = Math.max(last, end);
      yield message;
    }
    // With no blocks, only the schema stands before the footer.
    const unlisted = footerStart - (blocks.length > 0 ? last : bytes.length + MOST_BYTES_BEFORE_FOOTER);
    if (unlisted > MOST_BYTES_BEFORE_FOOTER)
      throw new Error('it holds data that its footer does not list, as when files are joined; give them one by one');
  }
}
