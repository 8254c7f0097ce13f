// Builds Arrow batches from a result. It is loaded only when Arrow or Parquet is asked for.
import * as arrow from 'apache-arrow';
import { invalid, shown } from '../../common/errors.ts';
import { parseInstant, parseScalar } from '../../schema/scalar.ts';
import { type ColumnType, decimalParts } from '../../schema/types.ts';
import { distinctNames, type ResultBatch, type ResultColumn, type Value } from './result.ts';

const ARROW_TYPES: Record<string, (() => arrow.DataType) | undefined> = {
  int: () => new arrow.Int32(),
  long: () => new arrow.Int64(),
  double: () => new arrow.Float64(),
  bool: () => new arrow.Bool(),
  date: () => new arrow.DateDay(),
  timestamp: () => new arrow.TimestampMicrosecond('UTC'),
  ubigint: () => new arrow.Uint64(),
  hugeint: () => new arrow.Decimal(0, 38, 128),
};

/** A type with no counterpart here goes as text; for a struct or map that is JSON. */
function arrowType(type: string): arrow.DataType {
  if (type.endsWith('[]')) return new arrow.List(new arrow.Field('item', arrowType(type.slice(0, -2)), true));
  if (!type.startsWith('decimal(')) return ARROW_TYPES[type]?.() ?? new arrow.Utf8();
  const { precision, scale } = decimalParts(type);
  return new arrow.Decimal(scale, precision, 128);
}

function packBits(bits: readonly boolean[]): Uint8Array {
  const bytes = new Uint8Array(Math.ceil(bits.length / 64) * 8);
  for (const [index, bit] of bits.entries())
    if (bit) bytes[index >> 3] = (bytes[index >> 3] as number) | (1 << (index & 7));
  return bytes;
}

function integerOf(type: string, value: Value): bigint {
  if (value === null) return 0n;
  const text = String(value);
  if (!/^(timestamp$|date|decimal)/.test(type)) return BigInt(text);
  const integer = type === 'timestamp' ? parseInstant(text) : parseScalar(type as ColumnType, text);
  if (integer === undefined) throw invalid(`the ${type} ${shown(text)} cannot be written as Arrow`);
  return BigInt(integer);
}

function offsetsOf(lengths: readonly number[]): Int32Array {
  const offsets = new Int32Array(lengths.length + 1);
  for (const [index, length] of lengths.entries()) offsets[index + 1] = (offsets[index] as number) + length;
  return offsets;
}

function buffersOf(name: string, type: arrow.DataType, values: readonly Value[]): object {
  if (arrow.DataType.isBool(type)) return { data: packBits(values.map(Boolean)) };
  if (arrow.DataType.isFloat(type)) return { data: Float64Array.from(values, Number) };
  if (arrow.DataType.isList(type)) {
    const lists = values.map((list) => (list ?? []) as Value[]);
    const child = dataOf(name.slice(0, -2), type.valueType, lists.flat());
    return { valueOffsets: offsetsOf(lists.map((list) => list.length)), child };
  }
  if (arrow.DataType.isUtf8(type)) {
    const texts = values.map((value) =>
      value === null ? '' : typeof value === 'object' ? JSON.stringify(value) : String(value),
    );
    const data = new TextEncoder().encode(texts.join(''));
    return { valueOffsets: offsetsOf(texts.map((text) => Buffer.byteLength(text))), data };
  }
  const integers = values.map((value) => integerOf(name, value));
  if (name === 'int' || name === 'date') return { data: Int32Array.from(integers, Number) };
  const words = arrow.DataType.isDecimal(type) ? integers.flatMap((integer) => [integer, integer >> 64n]) : integers;
  return { data: new Uint8Array(BigInt64Array.from(words).buffer) };
}

const makeData = (properties: object): arrow.Data => arrow.makeData(properties as Parameters<typeof arrow.makeData>[0]);

function dataOf(name: string, type: arrow.DataType, values: readonly Value[]): arrow.Data {
  const nullCount = values.filter((value) => value === null).length;
  const nullBitmap = packBits(values.map((value) => value !== null));
  return makeData({ type, length: values.length, nullCount, nullBitmap, ...buffersOf(name, type, values) });
}

export function arrowSchema(columns: readonly ResultColumn[]): arrow.Schema {
  return new arrow.Schema(distinctNames(columns).map(({ name, type }) => new arrow.Field(name, arrowType(type), true)));
}

export function arrowBatch(
  columns: readonly ResultColumn[],
  schema: arrow.Schema,
  batch: ResultBatch,
): arrow.RecordBatch {
  const { length } = batch;
  const children = schema.fields.map(({ type }, column) => {
    const held = batch.buffers?.(column);
    if (!held) return dataOf(columns[column]?.type ?? '', type, batch.values(column));
    return makeData({ type, length, data: held.data, nullBitmap: held.validity, nullCount: held.validity ? -1 : 0 });
  });
  return new arrow.RecordBatch(schema, arrow.makeData({ type: new arrow.Struct(schema.fields), length, children }));
}

/** @public `read.ts` loads it with `require`, which no tool can follow. */
export function arrowTable(columns: readonly ResultColumn[], batches: readonly ResultBatch[]): arrow.Table {
  const schema = arrowSchema(columns);
  const records = batches.map((batch) => arrowBatch(columns, schema, batch));
  return new arrow.Table(schema, records);
}
