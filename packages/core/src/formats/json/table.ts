// Opens JSON files, and a program's objects, as tables. One reader serves both, so both follow the same rules.

import { closeSync, openSync, readSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { FiloError, invalid, reworded, shown, tooLarge } from '../../common/errors.ts';
import type { Workspace } from '../../duckdb/workspace.ts';
import type { ReadDefaults } from '../../schema/reading.ts';
import type { FileFormat } from '../format.ts';
import {
  about,
  type Destination,
  type LocalInput,
  type OnReject,
  type Reject,
  type Root,
  type SourceTable,
} from '../source/input.ts';
import { encodeObjects } from '../source/objects.ts';
import { type Fault, JsonReader, placeText, type RowSink } from './reader.ts';
import { JsonRows } from './rows.ts';
import { type ByteSource, inMemory } from './window.ts';

export function rootOf(given: ReadDefaults, { defaults }: Destination): Root | undefined {
  const path = given.jsonRoot ?? defaults?.jsonRoot;
  return path === undefined ? undefined : { path, isDefault: given.jsonRoot === undefined };
}

export function refuse({ place, reason, isTooLarge }: Fault): never {
  throw (isTooLarge ? tooLarge : invalid)(`${placeText(place)}: ${reason}`);
}

export const sinkOf = (rows: JsonRows, leaveOut?: RowSink['fault']): RowSink => ({
  scanner: rows.scanner,
  take: (place) => rows.take(place),
  fits: () => rows.fits(),
  skipsBadRows: leaveOut !== undefined,
  fault: leaveOut ?? refuse,
});

/** Objects come one to a line, but their writer knows them as rows. */
const byRows = (sink: RowSink): RowSink => ({
  ...sink,
  take: (place) => sink.take(-Math.abs(place)),
  fault: (fault) => sink.fault({ ...fault, place: -Math.abs(fault.place) }),
});

/** With `reject`, rows that cannot be read go there. */
async function readJson(
  space: Workspace,
  source: ByteSource,
  input: Omit<LocalInput, 'path' | 'bytes'> & { readonly isObjects?: boolean },
  into: Destination,
  reject?: OnReject,
): Promise<SourceTable> {
  const { name } = input;
  const rows = new JsonRows(space.op.tempPath(), into);
  const root = rootOf(input, into);
  const leaveOut = ({ place, reason, text }: Fault) => reject?.({ file: name, place: placeText(place), reason, text });
  const sink = sinkOf(rows, reject && leaveOut);
  const reader = new JsonReader(source, input.isObjects ? byRows(sink) : sink, root, input.encoding);
  try {
    for (const _ of reader.read()) await setImmediate();
    if (reader.values === 0 && input.format === 'json')
      throw invalid('this is not valid JSON: it is empty; write [] for no rows');
  } catch (error) {
    throw error instanceof FiloError ? reworded(error, about(name, error.message)) : error;
  }
  const beside = [...reader.besideRoot].map(shown).join(', ');
  const besideNote = beside && `left out what is beside ${root?.path}: ${beside}`;
  const note = root ? besideNote : !input.isObjects && rows.wrapperNote();
  return Object.assign(rows.table(space, name, input), { notes: note ? [about(name, note)] : [] });
}

export const openJson: FileFormat['open'] = async (space, input, into, reject) => {
  const file = openSync(input.path, 'r');
  const read: ByteSource['read'] = (bytes, position, length) => {
    if (readSync(file, bytes, 0, length, position) < length) throw invalid('the file was cut short while it was read');
  };
  try {
    return await readJson(space, { size: input.bytes, read }, input, into, reject);
  } finally {
    closeSync(file);
  }
};

export type ObjectOptions = ReadDefaults & { readonly skipBadRows?: boolean };

export type OpenRows = (into: Destination, reject?: OnReject) => Promise<SourceTable>;

/** Takes objects as they are now. */
export function captureObjects(space: Workspace, objects: readonly object[], options: ObjectOptions): OpenRows {
  const { jsonRoot, skipBadRows } = options;
  const unfit: Reject[] = [];
  const source = inMemory(encodeObjects(objects, skipBadRows ? (row) => unfit.push(row) : undefined));
  return async (into, reject) => {
    for (const row of unfit) {
      if (!reject) throw invalid(`${row.place}: ${row.reason}`);
      reject(row);
    }
    return readJson(space, source, { name: undefined, format: 'ndjson', jsonRoot, isObjects: true }, into, reject);
  };
}
