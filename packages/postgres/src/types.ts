// Postgres's types, as far as Filo's results and its clients' parameters need them.

import { DAY_MS, decimalParts, formatInstant, type Value } from '#core';
import { decodeNumeric, encodeNumeric } from './numeric.ts';
import { utf8 } from './wire.ts';

export interface PgType {
  readonly oid: number;
  readonly arrayOid: number;
  readonly name: string;
  /** As `format_type` spells it. */
  readonly title: string;
  /** In bytes, or -1. */
  readonly size: number;
  readonly category: string;
  /** What a parameter of this type is cast to. Text is left for DuckDB to fit to its place. */
  readonly sql?: string;
  text(value: Value): string;
  binary(value: Value): Buffer;
  /** From the binary form to text that DuckDB reads. */
  read(bytes: Buffer): string;
}

const EPOCH_DAYS = 10_957;
const EPOCH_MICROS = BigInt(EPOCH_DAYS * DAY_MS) * 1000n;

function fixed(size: number, write: (buffer: Buffer) => unknown): Buffer {
  const buffer = Buffer.allocUnsafe(size);
  write(buffer);
  return buffer;
}

const int32 = (value: number): Buffer => fixed(4, (buffer) => buffer.writeInt32BE(value));
const int64 = (value: bigint): Buffer => fixed(8, (buffer) => buffer.writeBigInt64BE(value));
const infinite = (value: Value): number => (value === 'infinity' ? 1 : value === '-infinity' ? -1 : 0);
const asText = (value: Value): string => (typeof value === 'object' ? JSON.stringify(value) : String(value));
const asBytes = (value: Value): Buffer => Buffer.from(asText(value));
const doubleText = (value: Value): string => (Object.is(value, -0) ? '-0' : String(value));

function dateBinary(value: Value): Buffer {
  if (infinite(value)) return int32(infinite(value) > 0 ? 2 ** 31 - 1 : -(2 ** 31));
  return int32(Date.parse(String(value)) / DAY_MS - EPOCH_DAYS);
}

function instantBinary(value: Value): Buffer {
  if (infinite(value)) return int64(infinite(value) > 0 ? 2n ** 63n - 1n : -(2n ** 63n));
  const [, milliseconds, micros = '0'] = /^(.*\.\d{3})(\d{3})?Z$/.exec(String(value)) ?? [];
  return int64(BigInt(Date.parse(`${milliseconds}Z`)) * 1000n + BigInt(micros) - EPOCH_MICROS);
}

function type(
  oid: number,
  arrayOid: number,
  name: string,
  title: string,
  size: number,
  category: string,
  own: Partial<PgType> = {},
): PgType {
  return { oid, arrayOid, name, title, size, category, text: asText, binary: asBytes, read: utf8, ...own };
}

const readInstant = (bytes: Buffer): string => formatInstant(bytes.readBigInt64BE() + EPOCH_MICROS);

export const TYPES = {
  bool: type(16, 1000, 'bool', 'boolean', 1, 'B', {
    sql: 'BOOLEAN',
    text: (value) => (value ? 't' : 'f'),
    binary: (value) => Buffer.of(Number(value)),
    read: (bytes) => String(bytes.readUInt8() !== 0),
  }),
  int2: type(21, 1005, 'int2', 'smallint', 2, 'N', { sql: 'INTEGER', read: (bytes) => String(bytes.readInt16BE()) }),
  int4: type(23, 1007, 'int4', 'integer', 4, 'N', {
    sql: 'INTEGER',
    binary: (value) => int32(Number(value)),
    read: (bytes) => String(bytes.readInt32BE()),
  }),
  int8: type(20, 1016, 'int8', 'bigint', 8, 'N', {
    sql: 'BIGINT',
    binary: (value) => int64(BigInt(String(value))),
    read: (bytes) => String(bytes.readBigInt64BE()),
  }),
  oid: type(26, 1028, 'oid', 'oid', 4, 'N', { sql: 'BIGINT', read: (bytes) => String(bytes.readUInt32BE()) }),
  float4: type(700, 1021, 'float4', 'real', 4, 'N', { sql: 'FLOAT', read: (bytes) => String(bytes.readFloatBE()) }),
  float8: type(701, 1022, 'float8', 'double precision', 8, 'N', {
    sql: 'DOUBLE',
    text: doubleText,
    binary: (value) => fixed(8, (buffer) => buffer.writeDoubleBE(Number(value))),
    read: (bytes) => doubleText(bytes.readDoubleBE()),
  }),
  numeric: type(1700, 1231, 'numeric', 'numeric', -1, 'N', {
    binary: (value) => encodeNumeric(String(value)),
    read: decodeNumeric,
  }),
  text: type(25, 1009, 'text', 'text', -1, 'S'),
  varchar: type(1043, 1015, 'varchar', 'character varying', -1, 'S'),
  bpchar: type(1042, 1014, 'bpchar', 'character', -1, 'S'),
  name: type(19, 1003, 'name', 'name', 64, 'S'),
  json: type(114, 199, 'json', 'json', -1, 'U'),
  date: type(1082, 1182, 'date', 'date', 4, 'D', {
    sql: 'DATE',
    binary: dateBinary,
    read: (bytes) => new Date((bytes.readInt32BE() + EPOCH_DAYS) * DAY_MS).toISOString().slice(0, -14),
  }),
  timestamp: type(1114, 1115, 'timestamp', 'timestamp without time zone', 8, 'D', {
    sql: 'TIMESTAMP',
    read: readInstant,
  }),
  timestamptz: type(1184, 1185, 'timestamptz', 'timestamp with time zone', 8, 'D', {
    sql: 'TIMESTAMP',
    text: (value) =>
      String(value)
        .replace('T', ' ')
        .replace(/\.?0*Z$/, '+00'),
    binary: instantBinary,
    read: readInstant,
  }),
  interval: type(1186, 1187, 'interval', 'interval', 16, 'T', {
    sql: 'INTERVAL',
    read: (bytes) =>
      `${bytes.readInt32BE(12)} months ${bytes.readInt32BE(8)} days ${bytes.readBigInt64BE()} microseconds`,
  }),
};

const FOR_FILO: Readonly<Record<string, PgType>> = {
  bool: TYPES.bool,
  int: TYPES.int4,
  long: TYPES.int8,
  double: TYPES.float8,
  date: TYPES.date,
  timestamp: TYPES.timestamptz,
  decimal: TYPES.numeric,
  hugeint: TYPES.numeric,
  uhugeint: TYPES.numeric,
  ubigint: TYPES.numeric,
  json: TYPES.json,
  struct: TYPES.json,
  map: TYPES.json,
};

function arrayOf(element: PgType): PgType {
  const items = (value: Value): Value[] => (Array.isArray(value) ? value : []);
  const quoted = (text: string): string =>
    /^(null)?$|[\s",\\{}]/i.test(text) ? `"${text.replace(/["\\]/g, '\\$&')}"` : text;
  const item = (value: Value): Buffer[] => {
    if (value === null) return [int32(-1)];
    const bytes = element.binary(value);
    return [int32(bytes.length), bytes];
  };
  return type(element.arrayOid, 0, `_${element.name}`, `${element.title}[]`, -1, 'A', {
    text: (value) => `{${items(value).map((each) => (each === null ? 'NULL' : quoted(element.text(each))))}}`,
    binary(value) {
      const list = items(value);
      const header = [
        Math.min(1, list.length),
        Number(list.includes(null)),
        element.oid,
        ...(list.length > 0 ? [list.length, 1] : []),
      ];
      return Buffer.concat([...header.map(int32), ...list.flatMap(item)]);
    },
  });
}

/** The type of a result's column. One that Postgres lacks is sent as text. */
export function typeFor(filoType: string): PgType {
  if (filoType.endsWith('[][]')) return TYPES.json;
  if (filoType.endsWith('[]')) return arrayOf(typeFor(filoType.slice(0, -2)));
  return FOR_FILO[filoType.replace(/\(.*/s, '')] ?? TYPES.text;
}

export function modifierFor(filoType: string): number {
  const { precision, scale } = decimalParts(filoType);
  return /^decimal\(\d+,\d+\)$/.test(filoType) ? (precision << 16) + scale + 4 : -1;
}
