// Rewrites the batches that the Parquet writer cannot take: compressed ones, and dictionaries of views.

import { Buffer as BufferRange } from 'apache-arrow/fb/buffer';
import { CompressionType } from 'apache-arrow/fb/compression-type';
import { DictionaryBatch } from 'apache-arrow/fb/dictionary-batch';
import { FieldNode } from 'apache-arrow/fb/field-node';
import { Message } from 'apache-arrow/fb/message';
import { MessageHeader } from 'apache-arrow/fb/message-header';
import { RecordBatch } from 'apache-arrow/fb/record-batch';
import { Builder } from 'flatbuffers';
import { asBuffer } from '../../common/bytes.ts';
import { sum } from '../../common/collections.ts';
import { tooLarge } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import { padded } from '../arrow-schema/flatbuffers.ts';
import type { Allowance } from '../source/allowance.ts';
import { type IpcMessage, parsed } from './messages.ts';

export interface Batch extends IpcMessage {
  readonly rows: number;
  readonly dictionary?: { readonly id: number; readonly isDelta: boolean };
}

const NOT_COMPRESSED = -1;
const VIEW_BYTES = 16;
const INLINE_BYTES = 12;

async function decoderOf(codec: CompressionType): Promise<(bytes: Buffer, size: number) => Uint8Array> {
  if (codec === CompressionType.ZSTD) return (await import('../containers/zstd.ts')).unzstd;
  if (codec === CompressionType.LZ4_FRAME) return (await import('@platformatic/wasm-utils/bundled')).lz4Decompress;
  throw new Error(`it is compressed with the unknown codec ${codec}`);
}

/** Counts what one batch expands to, which is held in memory. */
function meter(allowance: Allowance): (bytes: number) => void {
  let total = 0;
  return (bytes) => {
    allowance.spend(bytes);
    total += bytes;
    if (total > limits.arrowBatchBytes)
      throw tooLarge(`a batch of Arrow data may expand to at most ${limits.arrowBatchBytes} bytes; write smaller ones`);
  };
}

async function buffersOf(batch: RecordBatch, body: Uint8Array, spend: (bytes: number) => void): Promise<Uint8Array[]> {
  const codec = batch.compression()?.codec();
  const decode = codec === undefined ? undefined : await decoderOf(codec);
  return Array.from({ length: batch.buffersLength() }, (_, index) => {
    const range = batch.buffers(index) as BufferRange;
    const [start, length] = [Number(range.offset()), Number(range.length())];
    const bytes = asBuffer(body).subarray(start, start + length);
    if (start < 0 || bytes.length !== length) throw new Error('a buffer lies outside its batch');
    if (!decode || length === 0) return bytes;
    const size = Number(bytes.readBigInt64LE());
    if (size === NOT_COMPRESSED) return bytes.subarray(8);
    if (size < 0) throw new Error('a compressed buffer is damaged');
    spend(size);
    // apache-arrow for JavaScript gives the compressed size instead.
    const isUnsaid = size === length - 8;
    const plain = size === 0 ? new Uint8Array() : decode(bytes.subarray(8), isUnsaid ? limits.arrowBatchBytes : size);
    if (plain.length !== size && !isUnsaid) throw new Error('a compressed buffer is damaged');
    spend(plain.length - size);
    return plain;
  });
}

/** The buffers of an array of views, as those of a large string or binary array. */
function withoutViews(buffers: readonly Uint8Array[], node: FieldNode, spend: (bytes: number) => void): Uint8Array[] {
  const [validity = new Uint8Array(), viewBytes = new Uint8Array(), ...data] = buffers;
  const [views, rows] = [asBuffer(viewBytes), Number(node.length())];
  if (views.length < rows * VIEW_BYTES) throw new Error('a dictionary is damaged');
  const offsets = new BigInt64Array(rows + 1);
  const values: Uint8Array[] = [];
  for (let row = 0, end = 0; row < rows; row++) {
    const isNull = node.nullCount() > 0n && !((validity[row >> 3] ?? 0) & (1 << (row & 7)));
    const at = row * VIEW_BYTES;
    const length = isNull ? 0 : views.readUInt32LE(at);
    const [from, start] =
      length <= INLINE_BYTES ? [views, at + 4] : [data[views.readUInt32LE(at + 8)], views.readUInt32LE(at + 12)];
    const value = from?.subarray(start, start + length);
    if (value?.length !== length) throw new Error('a dictionary is damaged');
    spend(length);
    values.push(value);
    end += length;
    offsets[row + 1] = BigInt(end);
  }
  return [validity, new Uint8Array(offsets.buffer), Buffer.concat(values)];
}

/** A batch like `batch`, with other buffers, which are not compressed. */
function buildBatch(builder: Builder, batch: RecordBatch, buffers: readonly Uint8Array[], hasViews: boolean) {
  const body = Buffer.alloc(sum(buffers, ({ length }) => padded(length)));
  RecordBatch.startBuffersVector(builder, buffers.length);
  let start = body.length;
  // A builder writes from the end.
  for (const bytes of buffers.toReversed()) {
    start -= padded(bytes.length);
    body.set(bytes, start);
    BufferRange.createBuffer(builder, BigInt(start), BigInt(bytes.length));
  }
  const ranges = builder.endVector();
  RecordBatch.startNodesVector(builder, batch.nodesLength());
  for (let index = batch.nodesLength() - 1; index >= 0; index--) {
    const node = batch.nodes(index) as FieldNode;
    FieldNode.createFieldNode(builder, node.length(), node.nullCount());
  }
  const nodes = builder.endVector();
  const views = hasViews ? batch.variadicBufferCountsLength() : 0;
  const perView = Array.from({ length: views }, (_, index) => BigInt(batch.variadicBufferCounts(index) ?? 0));
  const counts = RecordBatch.createVariadicBufferCountsVector(builder, perView);
  RecordBatch.startRecordBatch(builder);
  RecordBatch.addLength(builder, batch.length());
  RecordBatch.addNodes(builder, nodes);
  RecordBatch.addBuffers(builder, ranges);
  RecordBatch.addVariadicBufferCounts(builder, counts);
  return { table: RecordBatch.endRecordBatch(builder), body };
}

/** `viewIds` has the ids of the dictionaries whose values are views. */
export async function plainBatch(given: IpcMessage, viewIds: ReadonlySet<number>, limit: Allowance): Promise<Batch> {
  const message = parsed(given);
  const kind = message.headerType();
  if (kind !== MessageHeader.RecordBatch && kind !== MessageHeader.DictionaryBatch)
    throw new Error(`it holds a message of the kind ${MessageHeader[kind] ?? kind}, and not rows`);
  const outer: DictionaryBatch | null =
    kind === MessageHeader.DictionaryBatch ? message.header(new DictionaryBatch()) : null;
  const batch: RecordBatch | null = outer ? outer.data() : message.header(new RecordBatch());
  if (!batch) throw new Error('a header is damaged');
  const dictionary = outer ? { id: Number(outer.id()), isDelta: outer.isDelta() } : undefined;
  const facts = { rows: Number(batch.length()), dictionary };
  const isViews = dictionary !== undefined && viewIds.has(dictionary.id);
  if (!batch.compression() && !isViews) return { ...given, ...facts };

  const spend = meter(limit);
  const buffers = await buffersOf(batch, given.body, spend);
  const builder = new Builder();
  const plain = isViews ? withoutViews(buffers, batch.nodes(0) as FieldNode, spend) : buffers;
  const { table, body } = buildBatch(builder, batch, plain, !isViews);
  let header = table;
  if (outer) {
    DictionaryBatch.startDictionaryBatch(builder);
    DictionaryBatch.addId(builder, outer.id());
    DictionaryBatch.addData(builder, table);
    DictionaryBatch.addIsDelta(builder, outer.isDelta());
    header = DictionaryBatch.endDictionaryBatch(builder);
  }
  builder.finish(Message.createMessage(builder, message.version(), kind, header, BigInt(body.length), 0));
  return { header: builder.asUint8Array(), body, ...facts };
}
