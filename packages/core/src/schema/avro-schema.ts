// An Avro schema becomes a function that reads one value. The libraries compile a schema, which here comes from SQL, to
// code, and trust the lengths in a message, so that five bad bytes can stall a consumer.

import { invalid, messageOf, need, shown } from '../common/errors.ts';
import type { AvroBytes } from './avro-bytes.ts';
import { type Definition, findColumn } from './definition.ts';
import { DAY_MS, floorDivide, formatInstant, formatScalar } from './scalar.ts';

export type AvroReader = (bytes: AvroBytes) => unknown;

type Schema = Readonly<Record<string, unknown>>;

const PRIMITIVES = new Map<unknown, AvroReader>([
  ['null', () => null],
  ['boolean', (bytes) => bytes.boolean()],
  ['int', (bytes) => bytes.int()],
  ['long', (bytes) => bytes.long()],
  ['float', (bytes) => bytes.take(4).readFloatLE()],
  ['double', (bytes) => bytes.take(8).readDoubleLE()],
  ['string', (bytes) => bytes.text(bytes.int())],
  ['bytes', (bytes) => bytes.text(bytes.int())],
]);

const isCount = (value: unknown, most: number): value is number =>
  Number.isInteger(value) && Number(value) >= 0 && Number(value) <= most;

const uuidText = (bytes: Buffer): string => bytes.toString('hex').replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');

function decimalText(bytes: Buffer, scale: number): string {
  need(bytes.length <= 64, 'a decimal is too long');
  const value = BigInt.asIntN(bytes.length * 8, BigInt(`0x0${bytes.toString('hex')}`));
  return formatScalar(`decimal(38,${scale})`, String(value));
}

/** The specification has a reader ignore a logical type that it does not know. */
function logicalReader({ type, logicalType, scale = 0, size }: Schema): AvroReader | undefined {
  const unit = /^(?:local-)?timestamp-(millis|micros|nanos)$/.exec(String(logicalType))?.[1];
  if (unit && type === 'long') {
    const nanos = unit === 'millis' ? 1_000_000n : unit === 'micros' ? 1000n : 1n;
    return (bytes) => formatInstant(floorDivide(BigInt(bytes.long()) * nanos, 1000n));
  }
  if (logicalType === 'date' && type === 'int')
    return (bytes) => new Date(bytes.int() * DAY_MS).toISOString().slice(0, -14);
  if (logicalType === 'uuid' && size === 16) return (bytes) => uuidText(bytes.take(16));
  if (logicalType !== 'decimal' || (type !== 'bytes' && type !== 'fixed')) return undefined;
  need(isCount(scale, 150), 'the scale of a decimal must be a whole number up to 150');
  return (bytes) => decimalText(bytes.take(type === 'fixed' ? Number(size) : bytes.int()), scale);
}

function choice<T>(options: readonly T[], bytes: AvroBytes): T {
  const option = options[bytes.int()];
  need(option !== undefined, 'a union or enum has no such member');
  return option;
}

class Compiler {
  private readonly named = new Map<string, AvroReader>();

  compile(schema: unknown, namespace: string): AvroReader {
    if (typeof schema === 'string') {
      const known = PRIMITIVES.get(schema) ?? this.named.get(`${namespace}.${schema}`) ?? this.named.get(schema);
      need(known, `there is no type ${shown(schema)}`);
      return known;
    }
    if (Array.isArray(schema)) {
      const branches = schema.map((branch) => this.compile(branch, namespace));
      return (bytes) => choice(branches, bytes)(bytes);
    }
    const node: Schema = Object(schema);
    need(node.type !== undefined, 'a type is missing');
    if (['record', 'error', 'enum', 'fixed'].includes(String(node.type))) return this.define(node, namespace);
    if (node.type === 'array') {
      const item = this.compile(node.items, namespace);
      return (bytes) => bytes.items(item);
    }
    if (node.type !== 'map') return logicalReader(node) ?? this.compile(node.type, namespace);
    const value = this.compile(node.values, namespace);
    return (bytes) => Object.fromEntries(bytes.items(() => [bytes.text(bytes.int()), value(bytes)]));
  }

  private define(node: Schema, outer: string): AvroReader {
    const { name, namespace = outer } = node;
    need(typeof name === 'string', `a ${node.type} needs a name`);
    const fullName = name.includes('.') || !namespace ? name : `${namespace}.${name}`;
    need(!this.named.has(fullName), `the type ${shown(fullName)} is defined twice`);
    // A record may name itself.
    this.named.set(fullName, (bytes) => reader(bytes));
    const reader = this.body(node, fullName.replace(/\.?[^.]*$/, ''));
    return reader;
  }

  private body(node: Schema, namespace: string): AvroReader {
    const { type, name, symbols, size, fields } = node;
    if (type === 'enum') {
      need(Array.isArray(symbols), `the enum ${name} needs symbols`);
      return (bytes) => choice(symbols, bytes);
    }
    if (type === 'fixed') {
      need(isCount(size, 2 ** 31), `the fixed type ${name} needs a size`);
      return logicalReader(node) ?? ((bytes) => bytes.text(size));
    }
    need(Array.isArray(fields), `the record ${name} needs fields`);
    const readers = fields.map((field): [string, AvroReader] => {
      need(typeof field?.name === 'string', `a field of ${name} has no name`);
      return [field.name, this.compile(field.type, namespace)];
    });
    need(new Map(readers).size === readers.length, `the record ${name} has a field twice`);
    return (bytes) => {
      bytes.spend(readers.length + 1);
      const record: Record<string, unknown> = Object.create(null);
      for (const [field, read] of readers) record[field] = read(bytes);
      return record;
    };
  }
}

/** The reader for a schema in JSON: a record, which is a row, or an array of them. */
export function compileAvro(text: string): AvroReader {
  try {
    const schema: unknown = JSON.parse(text);
    const { type, items }: Schema = Object(schema);
    need((type === 'array' ? Object(items).type : type) === 'record', 'it must be a record, or an array of records');
    return new Compiler().compile(schema, '');
  } catch (error) {
    throw invalid(error instanceof SyntaxError ? `it is not JSON: ${error.message}` : messageOf(error));
  }
}

/** Every message would be refused for a field that has no column. */
export function checkAvroFields({ source, columns }: Definition): void {
  if (source?.format !== 'avro') return;
  const schema = JSON.parse(source.avroSchema);
  const fields: { name: string }[] = schema.fields ?? schema.items.fields;
  const missing = fields.filter(({ name }) => !findColumn(columns, name)).map(({ name }) => shown(name));
  if (missing.length > 0) throw invalid(`bad definition: avro_schema: there is no column for ${missing.join(', ')}`);
}
