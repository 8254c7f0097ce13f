import { constants, createReadStream, createWriteStream, writeFileSync } from 'node:fs';
import { access, copyFile, link, open, realpath, stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import type { Lease } from '../chunks/lease.ts';
import { hasCode, invalid, messageOf, notFound, shown, tooLarge } from '../errors.ts';
import { validated } from '../validate.ts';
import { asUtf8, encodingOf } from './encodings.ts';
import { about, INPUT_FORMATS, type Input, type InputFormat, type LocalInput } from './input.ts';
import { readOptionsSchema } from './read-options.ts';

export async function readHead(path: string, length: number): Promise<Buffer> {
  const file = await open(path);
  try {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, 0);
    return buffer.subarray(0, bytesRead);
  } finally {
    await file.close();
  }
}

/** Refuses a path that cannot be read. Returns whether it is a plain file, and not a pipe or the like. */
export async function checkFile(path: string): Promise<boolean> {
  try {
    await access(path, constants.R_OK);
  } catch (error) {
    throw hasCode(error, 'EACCES')
      ? invalid(`there is no permission to read ${path}`)
      : notFound(`there is no file ${path}`);
  }
  const info = await stat(path);
  if (info.isDirectory()) throw invalid(`${path} is a folder, not a file`);
  return info.isFile();
}

/** DuckDB may read only the work folder, so the file is linked or copied there. */
async function bringIn(source: string, path: string): Promise<void> {
  if (!(await checkFile(source))) return pipeline(createReadStream(source), createWriteStream(path));
  await link(await realpath(source), path).catch(() => copyFile(source, path, constants.COPYFILE_FICLONE));
}

const atMost = (maxBytes: number, what: string) =>
  async function* (chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): AsyncIterable<Uint8Array> {
    let bytes = 0;
    for await (const chunk of chunks) {
      bytes += chunk.length;
      if (bytes > maxBytes)
        throw tooLarge(`${what} more than ${maxBytes} bytes, the setting requestBytes; send them in parts`);
      yield chunk;
    }
  };

export async function spool(lease: Lease, source: Input['source'], maxBytes = Infinity): Promise<string> {
  const path = lease.scratchPath();
  if (typeof source === 'string') await bringIn(source, path);
  else if (source instanceof Uint8Array && source.length <= maxBytes) writeFileSync(path, source);
  else
    await pipeline(
      atMost(maxBytes, 'the rows take')(source instanceof Uint8Array ? [source] : source),
      createWriteStream(path),
    );
  return path;
}

async function gunzip(lease: Lease, path: string, name: string | undefined, maxBytes = Infinity): Promise<string> {
  const plain = lease.scratchPath();
  const unzip = createGunzip({ chunkSize: 256 * 1024 });
  await pipeline(createReadStream(path), unzip, atMost(maxBytes, 'the rows unzip to'), createWriteStream(plain)).catch(
    (error) => {
      if (!hasCode(error, 'Z_BUF_ERROR', 'Z_DATA_ERROR')) throw error;
      throw invalid(about(name, `the gzip data is broken: ${messageOf(error)}`));
    },
  );
  return plain;
}

function detectFormat(head: Buffer, extension: string | undefined): InputFormat {
  if (extension === 'csv' || extension === 'tsv') return 'csv';
  if (extension === 'ndjson' || extension === 'jsonl') return 'ndjson';
  const start = head.toString('latin1');
  if (start.startsWith('PAR1') || extension === 'parquet') return 'parquet';
  if (start.startsWith('ARROW1') || start.startsWith('\xff\xff\xff\xff') || extension === 'arrow') return 'arrow';
  return extension === 'json' || /^\s*(\{|\[\s*[{\]])/.test(head.toString()) ? 'json' : 'csv';
}

/** The one way in for every file: makes it a plain local file of a known format. */
export async function localize(lease: Lease, input: Input): Promise<LocalInput> {
  const name = input.name ?? (typeof input.source === 'string' ? input.source : undefined);
  if (input.format !== undefined && !INPUT_FORMATS.includes(input.format)) {
    throw invalid(`there is no input format ${shown(input.format)}; use ${INPUT_FORMATS.join(', ')}`);
  }
  const options = validated(readOptionsSchema, input, 'options');
  let path = await spool(lease, input.source, input.maxBytes);
  let head = await readHead(path, 256);
  if (head[0] === 0x1f && head[1] === 0x8b) {
    path = await gunzip(lease, path, name, input.maxBytes);
    head = await readHead(path, 256);
  }
  const extension = /\.(\w+?)(\.gz)?$/.exec(name?.toLowerCase() ?? '')?.[1];
  const kindOf = (): InputFormat => input.format ?? detectFormat(head, extension);
  const encoding = /^(parquet|arrow)$/.test(kindOf()) ? undefined : encodingOf(head, options.encoding);
  if (encoding) {
    path = await spool(lease, asUtf8(path, encoding, name));
    head = await readHead(path, 256);
  }
  const format = kindOf();
  if (format === 'csv' && ['504b0304', 'd0cf11e0'].includes(head.toString('hex', 0, 4)))
    throw invalid(about(name, 'this is a spreadsheet or a zip file; save it as CSV, or unpack it'));
  const delimiter =
    options.delimiter === '\\t' ? '\t' : (options.delimiter ?? (extension === 'tsv' ? '\t' : undefined));
  if (delimiter !== undefined && !/^[^"\r\n\0]$/.test(delimiter))
    throw invalid(`the delimiter must be one character, not ${shown(delimiter)}`);
  return { ...options, path, bytes: (await stat(path)).size, format, name, delimiter };
}
