// Thrift's compact protocol, in which Parquet writes its page headers and footer. A value is kept as its bytes and
// opened one level at a time, so an edit leaves all that it does not touch as it was.

import { varint } from '../../common/bytes.ts';

export interface Thrift {
  readonly type: number;
  /** A plain array is far cheaper to make than a typed one. */
  readonly bytes: Uint8Array | readonly number[];
}

/** A struct's fields by their ids. */
export type Fields = Record<number, Thrift | undefined>;

const [TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, STRUCT] = [1, 2, 3, 4, 5, 6, 7, 8, 9, 12];

/** Neither takes a negative number. */
export const i32 = (value: number): Thrift => ({ type: I32, bytes: varint(2 * value) });
export const i64 = (value: number): Thrift => ({ type: I64, bytes: varint(2 * value) });

export const bool = (value: boolean): Thrift => ({ type: value ? TRUE : FALSE, bytes: [] });

export const binary = (text: string): Thrift => ({
  type: BINARY,
  bytes: [...varint(Buffer.byteLength(text)), ...Buffer.from(text)],
});

function append(target: number[], { bytes }: Thrift): void {
  for (let index = 0; index < bytes.length; index++) target.push(bytes[index] as number);
}

export function list(items: readonly Thrift[]): Thrift {
  const type = items[0]?.type ?? STRUCT;
  const bytes = items.length < 15 ? [items.length * 16 + type] : [0xf0 + type, ...varint(items.length)];
  for (const item of items) append(bytes, item);
  return { type: LIST, bytes };
}

/** Parquet's ids end below this. */
const FIELD_IDS = 20;

export function struct(fields: Fields): Thrift {
  const bytes: number[] = [];
  for (let id = 1, last = 0; id < FIELD_IDS; id++) {
    const field = fields[id];
    if (!field) continue;
    if (id - last < 16) bytes.push((id - last) * 16 + field.type);
    else bytes.push(field.type, 2 * id);
    append(bytes, field);
    last = id;
  }
  bytes.push(0);
  return { type: STRUCT, bytes };
}

export const encoded = (fields: Fields): Buffer => Buffer.from(struct(fields).bytes);

export class Cursor {
  at = 0;

  private readonly bytes: Uint8Array;

  constructor(bytes: Thrift['bytes']) {
    this.bytes = bytes instanceof Uint8Array ? bytes : Uint8Array.from(bytes);
  }

  varint(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }

  fields(lastId = Infinity): Fields {
    const fields: Fields = {};
    for (let id = 0; id < lastId; ) {
      const header = this.byte();
      if (header === 0) break;
      id = header >> 4 ? id + (header >> 4) : this.varint() / 2;
      fields[id] = this.value(header & 15);
    }
    return fields;
  }

  items(): Thrift[] {
    const header = this.byte();
    const [length, type] = [header >> 4 === 15 ? this.varint() : header >> 4, header & 15];
    return Array.from({ length }, () => this.value(type <= FALSE ? BYTE : type));
  }

  private value(type: number): Thrift {
    const start = this.at;
    if (type === STRUCT) this.fields();
    else if (type === LIST) this.items();
    else if (type === BINARY) this.skip(this.varint());
    else if (type >= I16 && type <= I64) this.varint();
    else if (type === BYTE || type === DOUBLE) this.skip(type === BYTE ? 1 : 8);
    else if (type !== TRUE && type !== FALSE) throw new Error(`Parquet has no Thrift type ${type}`);
    return { type, bytes: this.bytes.subarray(start, this.at) };
  }

  private skip(length: number): void {
    this.at += length;
  }

  byte(): number {
    const byte = this.bytes[this.at++];
    if (byte === undefined) throw new Error('a Thrift value is cut short');
    return byte;
  }
}

/** The struct that these bytes start with, as far as the field `lastId`, and where that ends. */
export function readStruct(bytes: Thrift['bytes'], lastId?: number): { fields: Fields; end: number } {
  const cursor = new Cursor(bytes);
  return { fields: cursor.fields(lastId), end: cursor.at };
}

export const fieldsOf = (value: Thrift | undefined): Fields => (value ? readStruct(value.bytes).fields : {});

export const itemsOf = (value: Thrift | undefined): Thrift[] => (value ? new Cursor(value.bytes).items() : []);

/** A missing number is 0. */
export const numberOf = (value: Thrift | undefined): number => (value ? new Cursor(value.bytes).varint() / 2 : 0);
