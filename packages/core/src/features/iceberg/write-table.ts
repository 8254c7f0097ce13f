// One snapshot of an Iceberg table over the flushed files as they are. Only their dead positions need files of their own.

import { createHash } from 'node:crypto';
import { statSync } from 'node:fs';
import { sum } from '../../common/collections.ts';
import { present } from '../../common/errors.ts';
import type { Runtime } from '../../common/runtime.ts';
import { literal } from '../../duckdb/sql-text.ts';
import type { Lake } from '../../storage/lake.ts';
import { datedId, keysOf } from '../../storage/objects.ts';
import type { Operation } from '../../storage/operation.ts';
import { isLive } from '../../table/files/bitmap.ts';
import { type DataFile, liveRows } from '../../table/files/data-file.ts';
import type { Snapshot } from '../../table/log/checkpoints.ts';
import type { DatasetLog, DefinedState } from '../../table/log/dataset-log.ts';
import type { Publication } from '../../table/log/dataset-state.ts';
import type { Tables } from '../../table/tables.ts';
import { type Content, type ListedFile, type ListedManifest, manifest, manifestList } from './manifests.ts';
import { boundBytes, boundsOf, schemaOf } from './schema.ts';

const [FILE_PATH_ID, POSITION_ID] = [2_147_483_546, 2_147_483_545];

const keyOf = (file: DataFile): string => present(keysOf(file.blob)[0], 'the object of a flushed file');

function tableMetadata(log: DatasetLog, lake: Lake, head: Snapshot<DefinedState>, listUri: string): object {
  const { commit, timeMs, state } = head;
  const { definition, revision, files } = state;
  const uuid = createHash('sha256')
    .update(log.name)
    .digest('hex')
    .replace(/(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-4$3-8$4-$5');
  const summary = {
    operation: 'overwrite',
    'total-data-files': String(files.length),
    'total-records': String(sum(files, ({ rows }) => rows)),
    'total-position-deletes': String(sum(files, ({ skip }) => skip?.rows ?? 0)),
  };
  return {
    'format-version': 2,
    'table-uuid': uuid,
    location: lake.uriOf(`${log.name}/iceberg`),
    'last-sequence-number': commit,
    'last-updated-ms': timeMs,
    'last-column-id': definition.nextColumnId - 1,
    'current-schema-id': revision,
    schemas: [schemaOf(definition.columns, revision)],
    'default-spec-id': 0,
    'partition-specs': [{ 'spec-id': 0, fields: [] }],
    'last-partition-id': 999,
    'default-sort-order-id': 0,
    'sort-orders': [{ 'order-id': 0, fields: [] }],
    // Spark's vectorised reader lacks some of Parquet's v2 encodings, and no other engine may delete Filo's files.
    properties: { 'read.parquet.vectorization.enabled': 'false', 'gc.enabled': 'false' },
    'current-snapshot-id': commit,
    refs: { main: { 'snapshot-id': commit, type: 'branch' } },
    snapshots: [
      {
        'snapshot-id': commit,
        'sequence-number': commit,
        'timestamp-ms': timeMs,
        'schema-id': revision,
        'manifest-list': listUri,
        summary,
      },
    ],
    'snapshot-log': [{ 'snapshot-id': commit, 'timestamp-ms': timeMs }],
    'metadata-log': [],
  };
}

export async function writeTable(
  runtime: Runtime,
  tables: Tables,
  op: Operation,
  log: DatasetLog,
  lake: Lake,
  head: Snapshot<DefinedState>,
): Promise<Omit<Publication, 'digest'>> {
  const { commit, state } = head;
  const { columns } = state.definition;
  const objects = state.files.map(keyOf);
  const newKey = (ending: string): string => `${log.name}/iceberg/${datedId(runtime)}.${ending}`;
  const storeDeletes = async (file: DataFile, uri: string): Promise<Publication['deletes'][string]> => {
    const [path, key] = [op.tempPath(), newKey('parquet')];
    const dead = `FROM range(${file.rows}) r(file_row_number) WHERE NOT ${isLive(await tables.vectors.load(op, file)) ?? 'true'}`;
    await tables.duckdb.rows(`COPY (SELECT ${literal(uri)} AS file_path, file_row_number AS pos ${dead} ORDER BY pos) TO ${literal(path)}
      (FORMAT parquet, COMPRESSION zstd, FIELD_IDS {file_path: ${FILE_PATH_ID}, pos: ${POSITION_ID}})`);
    await tables.chunks.put(key, { path });
    return { key, bytes: statSync(path).size, of: uri };
  };
  const store = async (ending: string, bytes: Buffer): Promise<string> => {
    const key = newKey(ending);
    await tables.chunks.put(key, bytes);
    objects.push(key);
    return lake.uriOf(key);
  };
  const deletes: Record<string, Publication['deletes'][string]> = {};
  const listed: Record<Content, ListedFile[]> = { data: [], deletes: [] };
  for (const file of state.files) {
    const { rows, bytes, skip } = file;
    const uri = lake.uriOf(keyOf(file));
    const [lower, upper] = [boundsOf(file, columns, 'lower'), boundsOf(file, columns, 'upper')];
    listed.data.push({ uri, rows, bytes, lower, upper });
    if (!skip) continue;
    const earlier = state.published?.deletes[skip.id];
    const stored = earlier?.of === uri ? earlier : await storeDeletes(file, uri);
    deletes[skip.id] = stored;
    objects.push(stored.key);
    // Equal bounds tell a reader which data file it is for.
    const bounds = [{ key: FILE_PATH_ID, value: boundBytes('string', uri) }];
    const deleteFile = { uri: lake.uriOf(stored.key), rows: skip.rows, bytes: stored.bytes };
    listed.deletes.push({ ...deleteFile, lower: bounds, upper: bounds });
  }
  const manifests: ListedManifest[] = [];
  for (const content of (['data', 'deletes'] as const).filter((each) => listed[each].length > 0)) {
    const bytes = manifest(commit, schemaOf(columns, state.revision), content, listed[content]);
    manifests.push({ uri: await store('avro', bytes), bytes: bytes.length, content, files: listed[content] });
  }
  const listUri = await store('avro', manifestList(commit, manifests));
  const metadata = JSON.stringify(tableMetadata(log, lake, head, listUri));
  const metadataLocation = await store('metadata.json', Buffer.from(metadata));
  return { commit, rows: sum(state.files, liveRows), metadataLocation, objects, deletes };
}
