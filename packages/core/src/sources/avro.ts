import { LRUCache } from 'lru-cache';
import { counted, invalid, messageOf } from '../errors.ts';
import type { AvroFormat } from '../model/definition.ts';
import { AvroBytes } from './avro-bytes.ts';
import { type AvroReader, compileAvro } from './avro-schema.ts';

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

/** A bare message may start with a zero too, so unless the dataset says which it is, exactly one reading must fit. */
export function avroRows(data: Uint8Array, { avroSchema, avroPrefix }: AvroFormat): unknown[] {
  const read = readers.memo(avroSchema);
  const mayBePrefixed = avroPrefix !== 'none' && data[0] === 0 && data.length >= CONFLUENT_BYTES;
  const readings = [
    ...(mayBePrefixed ? [attempt(read, data.subarray(CONFLUENT_BYTES))] : []),
    ...(avroPrefix === 'confluent' ? [] : [attempt(read, data)]),
  ];
  const [rows, other] = readings.filter((reading) => typeof reading !== 'string');
  if (other) throw invalid('this fits avro_schema both with and without a Confluent prefix; set avro_prefix');
  if (!rows) throw invalid(`this does not fit avro_schema: ${readings[0] ?? 'it has no Confluent prefix'}`);
  return rows;
}
