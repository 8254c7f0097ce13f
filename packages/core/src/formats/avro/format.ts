// Avro messages, read by the dataset's `avro_schema`. Avro files are not read.

import { LRUCache } from 'lru-cache';
import { counted, invalid, messageOf } from '../../common/errors.ts';
import { AvroBytes } from '../../schema/avro-bytes.ts';
import { type AvroReader, compileAvro } from '../../schema/avro-schema.ts';
import { type AvroFormat, type Column, findColumn } from '../../schema/definition.ts';
import { floorDivide, parseInstant } from '../../schema/scalar.ts';
import type { MessageFormat } from '../format.ts';
import { encodeObjects } from '../source/objects.ts';

/** A zero, and the schema's id in a registry. */
const CONFLUENT_BYTES = 5;

const readers = new LRUCache<string, AvroReader>({ max: 64, memoMethod: compileAvro });

/** The rows, or what is wrong with them. */
function attempt(read: AvroReader, data: Uint8Array): unknown[] | string {
  try {
    const bytes = new AvroBytes(data);
    const value = read(bytes);
    return bytes.left === 0 ? [value].flat() : `it goes on for ${counted(bytes.left, 'byte')} after its end`;
  } catch (error) {
    return messageOf(error);
  }
}

function withTimesAsLongs(rows: Record<string, unknown>[], columns: readonly Column[]): unknown[] {
  const longs = Object.keys(rows[0] ?? {}).filter((field) => findColumn(columns, field)?.type === 'long');
  for (const row of rows) {
    for (const field of longs) {
      const value = row[field];
      const micros = typeof value === 'string' && value.endsWith('Z') ? parseInstant(value) : undefined;
      if (micros !== undefined) row[field] = Number(floorDivide(micros, 1000n));
    }
  }
  return rows;
}

/** A bare message may start with a zero too, so unless the dataset says which it is, exactly one reading must fit. */
function avroRows(data: Uint8Array, { avroSchema, avroPrefix }: AvroFormat, columns: readonly Column[]): unknown[] {
  const read = readers.memo(avroSchema);
  const mayBePrefixed = avroPrefix !== 'none' && data[0] === 0 && data.length >= CONFLUENT_BYTES;
  const readings = [
    ...(mayBePrefixed ? [attempt(read, data.subarray(CONFLUENT_BYTES))] : []),
    ...(avroPrefix === 'confluent' ? [] : [attempt(read, data)]),
  ];
  const [rows, other] = readings.filter((reading) => typeof reading !== 'string');
  if (other) throw invalid('this fits avro_schema both with and without a Confluent prefix; set avro_prefix');
  if (!rows) throw invalid(`this does not fit avro_schema: ${readings[0] ?? 'it has no Confluent prefix'}`);
  return withTimesAsLongs(rows as Record<string, unknown>[], columns);
}

export const avro = {
  name: 'avro',
  decode: ({ data }, { source, columns }) => ({ text: encodeObjects(avroRows(data, source as AvroFormat, columns)) }),
} as const satisfies MessageFormat;
