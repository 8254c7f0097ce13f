// An Arrow schema as plain data. apache-arrow's own decoder knows neither list views nor run ends.
import { Date as DateType } from 'apache-arrow/fb/date';
import { Decimal } from 'apache-arrow/fb/decimal';
import { Duration } from 'apache-arrow/fb/duration';
import { Endianness } from 'apache-arrow/fb/endianness';
import type { Field } from 'apache-arrow/fb/field';
import { Int } from 'apache-arrow/fb/int';
import { Interval } from 'apache-arrow/fb/interval';
import type { KeyValue } from 'apache-arrow/fb/key-value';
import { Schema } from 'apache-arrow/fb/schema';
import { Time } from 'apache-arrow/fb/time';
import { Timestamp } from 'apache-arrow/fb/timestamp';
import { Type } from 'apache-arrow/fb/type';
import { limits } from '../../common/limits.ts';
import { CheckedBuffer } from './flatbuffers.ts';

export interface ArrowField {
  readonly name: string;
  /** As the format names it, such as `Timestamp`. For a dictionary, the type of its values. */
  readonly type: string;
  /** Such as `s`, `ms`, `day` or `month-day-nano`. */
  readonly unit?: string;
  readonly isZoned?: boolean;
  readonly bits?: number;
  readonly scale?: number;
  readonly precision?: number;
  readonly dictionaryId?: number;
  readonly extension?: { readonly name: string; readonly metadata: string };
  readonly children: readonly ArrowField[];
}

export interface ArrowSchema {
  readonly fields: readonly ArrowField[];
  /** What pandas says of the frame, as JSON. */
  readonly pandas: string | undefined;
}

const TIME_UNITS = ['s', 'ms', 'us', 'ns'];
/** Tables can refer to each other in a damaged header. */
const MOST_FIELDS = 64 * limits.columns;
const MOST_DEPTH = 64;
/** Where a message's table of offsets has that of its header. */
const HEADER_SLOT = 8;

function metadataOf(owner: Field | Schema, key: string): string | undefined {
  for (let index = 0; index < owner.customMetadataLength(); index++) {
    const pair = owner.customMetadata(index) as KeyValue;
    if (pair.key() === key) return pair.value() ?? '';
  }
  return undefined;
}

function parametersOf(field: Field): Partial<ArrowField> {
  const read = <T>(table: T): T => {
    if (!field.type(table)) throw new Error('a field has no type');
    return table;
  };
  switch (field.typeType()) {
    case Type.Timestamp: {
      const type = read(new Timestamp());
      return { unit: TIME_UNITS[type.unit()], isZoned: Boolean(type.timezone()) };
    }
    case Type.Int:
      return { bits: read(new Int()).bitWidth() };
    case Type.Time:
      return { unit: TIME_UNITS[read(new Time()).unit()] };
    case Type.Duration:
      return { unit: TIME_UNITS[read(new Duration()).unit()] };
    case Type.Date:
      return { unit: ['day', 'ms'][read(new DateType()).unit()] };
    case Type.Interval:
      return { unit: ['year-month', 'day-time', 'month-day-nano'][read(new Interval()).unit()] };
    case Type.Decimal: {
      const type = read(new Decimal());
      return { precision: type.precision(), scale: type.scale() };
    }
    default:
      return {};
  }
}

export function readSchema(schema: Schema, visit?: (field: Field) => void): ArrowSchema {
  if (schema.endianness() !== Endianness.Little) throw new Error('it is big-endian');
  let count = 0;
  const read = (field: Field | null, depth: number): ArrowField => {
    if (!field || ++count > MOST_FIELDS || depth > MOST_DEPTH) throw new Error('its schema is damaged or too deep');
    const [name, dictionary] = [metadataOf(field, 'ARROW:extension:name'), field.dictionary()];
    const result: ArrowField = {
      name: field.name() ?? '',
      type: Type[field.typeType()]?.replace(/_$/, '') ?? `type ${field.typeType()}`,
      ...parametersOf(field),
      dictionaryId: dictionary ? Number(dictionary.id()) : undefined,
      extension: name ? { name, metadata: metadataOf(field, 'ARROW:extension:metadata') ?? '' } : undefined,
      children: Array.from({ length: field.childrenLength() }, (_, index) => read(field.children(index), depth + 1)),
    };
    visit?.(field);
    return result;
  };
  const fields = Array.from({ length: schema.fieldsLength() }, (_, index) => read(schema.fields(index), 0));
  return { fields, pandas: metadataOf(schema, 'pandas') };
}

/** The schema that Arrow's writers leave in a Parquet file, as a message in base64. */
export function embeddedSchema(base64: string): ArrowSchema {
  const bytes = Buffer.from(base64, 'base64');
  const buffer = new CheckedBuffer(bytes.subarray(bytes.readInt32LE(0) === -1 ? 8 : 4));
  // Not by way of the class Message, whose imports would double what every Parquet file waits for.
  const message = buffer.readInt32(0);
  const header = buffer.__offset(message, HEADER_SLOT);
  if (header === 0) throw new Error('its Arrow schema is damaged');
  return readSchema(new Schema().__init(buffer.__indirect(message + header), buffer));
}

/** The fields that hold values, in the order of a Parquet file's columns. */
export function leavesOf(field: ArrowField): ArrowField[] {
  if (field.children.length === 0) return [field];
  return field.children.slice(field.type === 'RunEndEncoded' ? 1 : 0).flatMap(leavesOf);
}
