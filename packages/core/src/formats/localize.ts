// The one way in for every file. It is brought into the work folder, and its containers are opened layer by layer.

import { close, constants, createReadStream, createWriteStream, openSync, writeFileSync } from 'node:fs';
import { access, copyFile, link, realpath, stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { hasCode, invalid, notFound, shown, tooLarge } from '../common/errors.ts';
import { limits, MB } from '../common/limits.ts';
import { validated } from '../common/validate.ts';
import type { Operation } from '../storage/operation.ts';
import { decompress } from './containers/compressed.ts';
import { asUtf8, encodingOf } from './containers/encodings.ts';
import type { ZipEntry } from './containers/zip.ts';
import { binaryKind, HEAD_BYTES, textFormat } from './detect.ts';
import { dataFiles } from './folders/members.ts';
import { FILE_FORMATS, fileFormat, type Input } from './registry.ts';
import { Allowance } from './source/allowance.ts';
import { readHead } from './source/bytes.ts';
import { about, badInput, type LocalInput, type RawFile } from './source/input.ts';
import { readOptionsSchema } from './source/read-options.ts';

/** Refuses a path that cannot be read. Returns whether it is a plain file, and not a pipe or the like. */
export async function checkFile(path: string): Promise<boolean> {
  await access(path, constants.R_OK).catch((error) => {
    if (hasCode(error, 'EACCES')) throw invalid(`there is no permission to read ${path}`);
    throw notFound(`there is no file ${path}`);
  });
  const info = await stat(path);
  if (info.isDirectory()) throw invalid(`${path} is a folder, not a file`);
  return info.isFile();
}

/** DuckDB may read only the work folder, so the file is linked or copied there. */
async function bringIn(source: string, path: string): Promise<void> {
  if (!(await checkFile(source))) return pipeline(createReadStream(source), createWriteStream(path));
  await link(await realpath(source), path).catch(() => copyFile(source, path, constants.COPYFILE_FICLONE));
}

const atMost = (maxBytes: number) =>
  async function* (chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): AsyncIterable<Uint8Array> {
    let bytes = 0;
    for await (const chunk of chunks) {
      bytes += chunk.length;
      if (bytes > maxBytes)
        throw tooLarge(`the rows take more than ${maxBytes} bytes, the setting requestBytes; send them in parts`);
      yield chunk;
    }
  };

const SLOW_TO_REMOVE_BYTES = 32 * MB;

/** Removing a file takes most of a millisecond for each megabyte. If it is open, that work falls to its closing. */
function freeInBackground(op: Operation, path: string): void {
  const descriptor = openSync(path, 'r');
  op.onEnd(() => close(descriptor, () => undefined));
}

export async function spool(op: Operation, source: Input['source'], maxBytes = Infinity): Promise<string> {
  const path = op.tempPath();
  if (typeof source === 'string') await bringIn(source, path);
  else if (source instanceof Uint8Array && source.length <= maxBytes) writeFileSync(path, source);
  else {
    // With less room, the source would be paused for each chunk that is written.
    const file = createWriteStream(path, { highWaterMark: 4 * MB });
    await pipeline(atMost(maxBytes)(source instanceof Uint8Array ? [source] : source), file);
    if (file.bytesWritten > SLOW_TO_REMOVE_BYTES) freeInBackground(op, path);
  }
  return path;
}

async function asText(op: Operation, file: RawFile, head: Buffer): Promise<LocalInput> {
  const encoding = encodingOf(head, file.encoding);
  const path = encoding ? await spool(op, asUtf8(file.path, encoding)) : file.path;
  const text = (encoding ? await readHead(path, HEAD_BYTES) : head).toString();
  const format = textFormat(text, file);
  const implied = format.inspectText?.(text, file);
  const delimiter = file.delimiter === '\\t' ? '\t' : (file.delimiter ?? implied?.delimiter);
  if (delimiter !== undefined && !/^[^"\r\n\0]$/.test(delimiter))
    throw invalid(`the delimiter must be one character, not ${shown(delimiter)}`);
  return { ...file, path, format: format.name, delimiter, bytes: (await stat(path)).size };
}

async function fromZip(op: Operation, zip: RawFile, entries: ZipEntry[], depth: number): Promise<LocalInput[]> {
  const has = (path: string): boolean => entries.some((entry) => entry.path === path);
  if (has('mimetype') && has('content.xml'))
    throw badInput(zip.name, 'this is an OpenDocument (.ods) file, which Filo does not read; save it as .xlsx');
  for (const format of FILE_FORMATS) {
    const input = format.unzip?.(op, zip, entries);
    if (input) return [await input];
  }
  const { files, notes } = dataFiles(zip.name, entries);
  const inputs: LocalInput[] = [];
  for (const entry of files) {
    const name = zip.name === undefined ? entry.path : `${zip.name}/${entry.path}`;
    inputs.push(...(await unpack(op, { ...zip, name, path: await spool(op, entry.read()) }, depth + 1)));
  }
  return inputs.map((input, index) => (index > 0 ? input : { ...input, notes: [...notes, ...(input.notes ?? [])] }));
}

async function unpack(op: Operation, file: RawFile, depth: number): Promise<LocalInput[]> {
  const head = await readHead(file.path, HEAD_BYTES);
  const kind = binaryKind(head, file);
  if (kind === undefined) return [await asText(op, file, head)];
  if (typeof kind === 'object') return [{ ...file, format: kind.name, bytes: (await stat(file.path)).size }];
  if (depth >= limits.containerDepth)
    throw tooLarge(about(file.name, `containers may be nested at most ${limits.containerDepth} deep`));
  if (kind === 'zip') {
    const { withZip } = await import('./containers/zip.ts');
    return withZip(file, (entries) => fromZip(op, file, entries, depth));
  }
  const path = op.tempPath();
  await decompress(kind, file, path);
  return unpack(op, { ...file, path }, depth + 1);
}

/** Makes an input plain local files of known formats: one, unless it is a zip. */
export async function localize(op: Operation, input: Input): Promise<LocalInput[]> {
  const { source, format, maxBytes } = input;
  const name = input.name ?? (typeof source === 'string' ? source : undefined);
  if (format !== undefined) fileFormat(format);
  const options = validated(readOptionsSchema, input, 'options');
  const path = await spool(op, source, maxBytes);
  return unpack(op, { ...options, path, name, format, allowance: new Allowance(maxBytes) }, 0);
}
