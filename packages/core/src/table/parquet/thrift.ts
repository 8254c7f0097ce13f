// Thrift's compact protocol, in which Parquet writes its page headers and footer. A value is kept as its bytes and
// opened one level at a time, so an edit leaves all that it does not touch as it was.

import { varint } from '../../common/bytes.ts';

export interface Thrift {
  readonly type: number;
  readonly bytes: Uint8Array;
}

/** A struct's fields by their ids. */
export type Fields = Record<number, Thrift | undefined>;

const [TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, STRUCT] = [1, 2, 3, 4, 5, 6, 7, 8, 9, 12];

function joined(type: number, parts: readonly ArrayLike<number>[]): Thrift {
  const bytes = Buffer.allocUnsafe(parts.reduce((total, part) => total + part.length, 0));
  let at = 0;
  for (const part of parts) {
    bytes.set(part, at);
    at += part.length;
  }
  return { type, bytes };
}

/** Neither takes a negative number. */
export const i32 = (value: number): Thrift => joined(I32, [varint(2 * value)]);
export const i64 = (value: number): Thrift => joined(I64, [varint(2 * value)]);

export const bool = (value: boolean): Thrift => joined(value ? TRUE : FALSE, []);

export const binary = (text: string): Thrift => joined(BINARY, [varint(Buffer.byteLength(text)), Buffer.from(text)]);

export function list(items: readonly Thrift[]): Thrift {
  const type = items[0]?.type ?? STRUCT;
  const header = items.length < 15 ? [items.length * 16 + type] : [0xf0 + type, ...varint(items.length)];
  return joined(LIST, [header, ...items.map(({ bytes }) => bytes)]);
}

export function struct(fields: Fields): Thrift {
  const parts: ArrayLike<number>[] = [];
  let last = 0;
  for (const [key, field] of Object.entries(fields)) {
    if (!field) continue;
    const id = Number(key);
    parts.push(id - last < 16 ? [(id - last) * 16 + field.type] : [field.type, ...varint(2 * id)], field.bytes);
    last = id;
  }
  return joined(STRUCT, [...parts, [0]]);
}

class Cursor {
  at = 0;

  constructor(private readonly bytes: Uint8Array) {}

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

  private byte(): number {
    const byte = this.bytes[this.at++];
    if (byte === undefined) throw new Error('a Thrift value is cut short');
    return byte;
  }
}

/** The struct that these bytes start with, as far as the field `lastId`, and where that ends. */
export function readStruct(bytes: Uint8Array, lastId?: number): { fields: Fields; end: number } {
  const cursor = new Cursor(bytes);
  return { fields: cursor.fields(lastId), end: cursor.at };
}

export const fieldsOf = (value: Thrift | undefined): Fields => (value ? readStruct(value.bytes).fields : {});

export const itemsOf = (value: Thrift | undefined): Thrift[] => (value ? new Cursor(value.bytes).items() : []);

/** A missing number is 0. */
export const numberOf = (value: Thrift | undefined): number => (value ? new Cursor(value.bytes).varint() / 2 : 0);
