// What a Parquet file says of itself. DuckDB shows too little of that, and acts on some of it wrongly.

import { constants } from 'node:fs';
import { appendFile, chmod, copyFile, type FileHandle, open, truncate } from 'node:fs/promises';
import { deserializeTCompactProtocol, readVarInt } from 'hyparquet/src/thrift.js';
import { varint, viewOf } from '../../common/bytes.ts';

/** A Thrift struct. The numbers are those of parquet.thrift. */
type Struct = { readonly [field: `field_${number}`]: unknown };

/** A node of the schema. One with no children is a column of the file. */
export interface Element {
  readonly name: string;
  readonly physical: string | undefined;
  /** The logical type, or else the older converted type. */
  readonly annotation: string | undefined;
  readonly precision: number;
  readonly scale: number;
  readonly width: number | undefined;
  readonly isZonedNanos: boolean;
  readonly hasLogicalType: boolean;
  readonly children: readonly Element[];
  /** Its bytes in the footer, and the same without annotations. */
  readonly encoded: { readonly start: number; readonly end: number; bare(): Uint8Array };
}

export interface Footer {
  readonly columns: readonly Element[];
  readonly rows: number;
  readonly metadata: ReadonlyMap<string, string>;
  /** Whether the statistics show that a column of 64-bit integers, given by its index, has none below zero. */
  isNeverNegative(leaf: number): boolean;
  readonly bytes: Buffer;
  readonly start: number;
}

const MAGIC = 'PAR1';
const PHYSICAL = 'BOOLEAN INT32 INT64 INT96 FLOAT DOUBLE BYTE_ARRAY FIXED_LEN_BYTE_ARRAY'.split(' ');
const LOGICAL = `- STRING MAP LIST ENUM DECIMAL DATE TIME TIMESTAMP INTERVAL INTEGER NULL JSON BSON UUID FLOAT16 VARIANT
  GEOMETRY GEOGRAPHY`.split(/\s+/);
const CONVERTED = `STRING MAP MAP LIST ENUM DECIMAL DATE TIME TIME TIMESTAMP TIMESTAMP INTEGER INTEGER INTEGER INTEGER
  INTEGER INTEGER INTEGER INTEGER JSON BSON INTERVAL`.split(/\s+/);
/** Thrift's tags for the types of fields. */
const [I32, BINARY, LIST] = [5, 8, 9];
/** More than writers leave unlisted at the end of a file. */
const SEARCH_BYTES = 1024 * 1024;

const textOf = (bytes: unknown): string => (bytes instanceof Uint8Array ? Buffer.from(bytes).toString() : '');
const structs = (list: unknown): readonly Struct[] => (Array.isArray(list) ? list : []);
const struct = (value: unknown): Struct => (value ?? {}) as Struct;

/** A column's type, width, repetition and name, which are its first four fields. */
function bare(element: Struct): Uint8Array {
  const bytes: number[] = [];
  let last = 0;
  for (const id of [1, 2, 3, 4]) {
    const value = element[`field_${id}`];
    if (typeof value === 'number') bytes.push(((id - last) << 4) | I32, ...varint(2 * value));
    else if (value instanceof Uint8Array) bytes.push(((id - last) << 4) | BINARY, ...varint(value.length), ...value);
    else continue;
    last = id;
  }
  return Uint8Array.from([...bytes, 0]);
}

function annotationOf({ field_6: converted, field_10: logical }: Struct): string | undefined {
  const id = Number(Object.keys(struct(logical))[0]?.slice('field_'.length));
  if (id > 0) return LOGICAL[id] ?? `logical type ${id}`;
  return typeof converted === 'number' ? (CONVERTED[converted] ?? `converted type ${converted}`) : undefined;
}

/** The schema is the footer's second field, a list of its nodes in depth-first order. */
function readSchema(view: DataView): Element {
  const reader = { view, offset: 0 };
  const next = (): number => view.getUint8(reader.offset++);
  const isVersion = next() === (0x10 | I32);
  readVarInt(reader);
  if (!isVersion || next() !== (0x10 | LIST)) throw new Error('its footer does not start with the schema');
  if (next() >> 4 === 15) readVarInt(reader);
  const read = (): Element => {
    const start = reader.offset;
    const node: Struct = deserializeTCompactProtocol(reader);
    const encoded = { start, end: reader.offset, bare: () => bare(node) };
    const [decimal, timestamp] = [struct(struct(node.field_10).field_5), struct(struct(node.field_10).field_8)];
    return {
      name: textOf(node.field_4),
      physical: PHYSICAL[Number(node.field_1)],
      annotation: annotationOf(node),
      scale: Number(decimal.field_1 ?? node.field_7 ?? 0),
      precision: Number(decimal.field_2 ?? node.field_8 ?? 0),
      width: typeof node.field_2 === 'number' ? node.field_2 : undefined,
      isZonedNanos: timestamp.field_1 === true && 'field_3' in struct(timestamp.field_2),
      hasLogicalType: node.field_10 !== undefined,
      children: Array.from({ length: Number(node.field_5 ?? 0) }, read),
      encoded,
    };
  };
  return read();
}

async function bytesAt(file: FileHandle, start: number, length: number): Promise<Buffer> {
  if (start < 0) throw new Error('its footer is damaged');
  return (await file.read(Buffer.alloc(length), 0, length, start)).buffer;
}

/** The last of several joined files has the footer, whose offsets then point into the first. */
async function refuseJoinedFiles(file: FileHandle, chunks: readonly Struct[], footerStart: number): Promise<void> {
  let end = MAGIC.length;
  const reach = (start: unknown, length: unknown): void => {
    end = Math.max(end, Number(start ?? 0) + Number(length ?? 0));
  };
  for (const chunk of chunks) {
    const data = struct(chunk.field_3);
    reach(data.field_11 || data.field_9, data.field_7);
    reach(data.field_14, data.field_15);
    reach(chunk.field_4, chunk.field_5);
    reach(chunk.field_6, chunk.field_7);
  }
  // If there is a seam, it lies as far from the start as there are unlisted bytes, less those of the last file.
  const unlisted = footerStart - end;
  if (unlisted <= 0) return;
  const from = Math.max(0, unlisted - SEARCH_BYTES);
  if ((await bytesAt(file, from, unlisted + MAGIC.length - from)).includes(`\0${MAGIC}${MAGIC}`))
    throw new Error('it is several files joined together; give them one by one');
}

export async function readFooter(path: string): Promise<Footer> {
  const file = await open(path);
  try {
    const { size } = await file.stat();
    const tail = await bytesAt(file, size - 8, 8);
    if (tail.toString('latin1', 4) !== MAGIC) throw new Error('it has no footer, so it is cut short or something else');
    const start = size - tail.length - tail.readUInt32LE();
    const bytes = await bytesAt(file, start, tail.readUInt32LE());
    const view = viewOf(bytes);
    const footer: Struct = deserializeTCompactProtocol({ view, offset: 0 });
    const groups = structs(footer.field_4);
    const chunks = groups.flatMap((group) => structs(group.field_1));
    const rows = groups.reduce((total, group) => total + Number(group.field_3), 0);
    if (rows !== Number(footer.field_3))
      throw new Error(`it says that it holds ${footer.field_3} rows, but its row groups hold ${rows}`);
    if (chunks.some((chunk) => textOf(chunk.field_1) !== '')) throw new Error('it only lists the rows of other files');
    await refuseJoinedFiles(file, chunks, start);
    const isNeverNegative = (leaf: number): boolean =>
      groups.every((group) => {
        const least = struct(struct(structs(group.field_1)[leaf]?.field_3).field_12).field_6;
        return least instanceof Uint8Array && (least[7] ?? 255) < 128;
      });
    const metadata = new Map(structs(footer.field_5).map((pair) => [textOf(pair.field_1), textOf(pair.field_2)]));
    return { columns: readSchema(view).children, rows, metadata, isNeverNegative, bytes, start };
  } finally {
    await file.close();
  }
}

/** Copies a file without the annotations of some columns, so that DuckDB gives their values as they are stored. */
export async function copyBare(path: string, footer: Footer, columns: readonly Element[], target: string) {
  const parts: Uint8Array[] = [];
  let from = 0;
  for (const { encoded } of columns) {
    parts.push(footer.bytes.subarray(from, encoded.start), encoded.bare());
    from = encoded.end;
  }
  const bytes = Buffer.concat([...parts, footer.bytes.subarray(from)]);
  const tail = Buffer.from(`....${MAGIC}`);
  tail.writeUInt32LE(bytes.length);
  await copyFile(path, target, constants.COPYFILE_FICLONE);
  await chmod(target, 0o600);
  await truncate(target, footer.start);
  await appendFile(target, Buffer.concat([bytes, tail]));
}
