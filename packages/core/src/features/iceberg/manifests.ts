// Iceberg's Avro files, in version 2 of its format. Readers go by the field ids, which its specification fixes.

import { randomBytes } from 'node:crypto';
import avro from 'avsc';
import { sum } from '../../common/collections.ts';
import type { FieldBound } from './schema.ts';

export interface ListedFile {
  readonly uri: string;
  readonly rows: number;
  readonly bytes: number;
  readonly lower: readonly FieldBound[];
  readonly upper: readonly FieldBound[];
}

export type Content = 'data' | 'deletes';

type Fields = Readonly<Record<string, readonly [id: number, type: unknown]>>;

const record = (name: string, fields: Fields): object => ({
  type: 'record',
  name,
  fields: Object.entries(fields).map(([field, [id, type]]) => ({
    name: field,
    type,
    'field-id': id,
    ...(Array.isArray(type) && { default: null }),
  })),
});

function boundsType(key: number, value: number): unknown[] {
  const items = record(`k${key}_v${value}`, { key: [key, 'int'], value: [value, 'bytes'] });
  return ['null', { type: 'array', logicalType: 'map', items }];
}

const ENTRY = record('manifest_entry', {
  status: [0, 'int'],
  snapshot_id: [1, ['null', 'long']],
  sequence_number: [3, ['null', 'long']],
  file_sequence_number: [4, ['null', 'long']],
  data_file: [
    2,
    record('r2', {
      content: [134, 'int'],
      file_path: [100, 'string'],
      file_format: [101, 'string'],
      partition: [102, record('r102', {})],
      record_count: [103, 'long'],
      file_size_in_bytes: [104, 'long'],
      lower_bounds: [125, boundsType(126, 127)],
      upper_bounds: [128, boundsType(129, 130)],
    }),
  ],
});

const MANIFEST = record('manifest_file', {
  manifest_path: [500, 'string'],
  manifest_length: [501, 'long'],
  partition_spec_id: [502, 'int'],
  content: [517, 'int'],
  sequence_number: [515, 'long'],
  min_sequence_number: [516, 'long'],
  added_snapshot_id: [503, 'long'],
  added_files_count: [504, 'int'],
  existing_files_count: [505, 'int'],
  deleted_files_count: [506, 'int'],
  added_rows_count: [512, 'long'],
  existing_rows_count: [513, 'long'],
  deleted_rows_count: [514, 'long'],
});

const ADDED = 1;

/** The library's own writer takes no metadata, and drops the field ids from the schema. */
function container(schema: object, metadata: Readonly<Record<string, string>>, records: readonly object[]): Buffer {
  const encode = (type: unknown, value: unknown): Buffer => avro.Type.forSchema(type as avro.Schema).toBuffer(value);
  const header = { ...metadata, 'format-version': '2', 'avro.codec': 'null', 'avro.schema': JSON.stringify(schema) };
  const [type, sync] = [avro.Type.forSchema(schema as avro.Schema), randomBytes(16)];
  const body = Buffer.concat(records.map((each) => type.toBuffer(each)));
  const block = records.length > 0 ? [encode('long', records.length), encode('bytes', body), sync] : [];
  return Buffer.concat([Buffer.from('Obj\x01'), encode({ type: 'map', values: 'string' }, header), sync, ...block]);
}

/** A snapshot's id is also its sequence number. */
export function manifest(snapshot: number, schema: object, content: Content, files: readonly ListedFile[]): Buffer {
  const entries = files.map(({ uri, rows, bytes, lower, upper }) => ({
    status: ADDED,
    snapshot_id: snapshot,
    sequence_number: snapshot,
    file_sequence_number: snapshot,
    data_file: {
      content: Number(content === 'deletes'),
      file_path: uri,
      file_format: 'PARQUET',
      partition: {},
      record_count: rows,
      file_size_in_bytes: bytes,
      lower_bounds: lower,
      upper_bounds: upper,
    },
  }));
  const metadata = { schema: JSON.stringify(schema), 'partition-spec': '[]', 'partition-spec-id': '0', content };
  return container(ENTRY, metadata, entries);
}

export interface ListedManifest {
  readonly uri: string;
  readonly bytes: number;
  readonly content: Content;
  readonly files: readonly ListedFile[];
}

export function manifestList(snapshot: number, manifests: readonly ListedManifest[]): Buffer {
  const entries = manifests.map(({ uri, bytes, content, files }) => ({
    manifest_path: uri,
    manifest_length: bytes,
    partition_spec_id: 0,
    content: Number(content === 'deletes'),
    sequence_number: snapshot,
    min_sequence_number: snapshot,
    added_snapshot_id: snapshot,
    added_files_count: files.length,
    existing_files_count: 0,
    deleted_files_count: 0,
    added_rows_count: sum(files, ({ rows }) => rows),
    existing_rows_count: 0,
    deleted_rows_count: 0,
  }));
  return container(MANIFEST, { 'snapshot-id': String(snapshot), 'sequence-number': String(snapshot) }, entries);
}
