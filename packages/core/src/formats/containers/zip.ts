// A zip file's entries, as streams. Their names are only ever labels: nothing is written under them.

import { isUtf8 } from 'node:buffer';
import { crc32 } from 'node:zlib';
import yauzl, { type Entry, type ZipFile } from 'yauzl';
import { shown } from '../../common/errors.ts';
import { badInput, type RawFile } from '../source/input.ts';
import { asDamage } from './compressed.ts';

export interface ZipEntry {
  readonly path: string;
  readonly bytes: number;
  read(): AsyncIterable<Uint8Array>;
}

const BROKEN = 'the zip file is broken';
const [STORED, DEFLATE] = [0, 8];
const OTHER_METHODS: Record<number, string> = { 9: 'Deflate64', 12: 'bzip2', 14: 'LZMA', 93: 'zstd', 95: 'xz' };
const UTF8_FLAG = 0x800;

/** macOS writes names as UTF-8 without saying so. */
function pathOf({ generalPurposeBitFlag, fileNameRaw, extraFields }: Entry): string {
  const flags = generalPurposeBitFlag | (isUtf8(fileNameRaw) ? UTF8_FLAG : 0);
  return yauzl.getFileNameLowLevel(flags, fileNameRaw, extraFields, false);
}

async function* contentOf(zip: ZipFile, entry: Entry, name: string | undefined): AsyncIterable<Uint8Array> {
  const [label, method] = [shown(pathOf(entry)), entry.compressionMethod];
  if (entry.isEncrypted()) throw badInput(name, `${label} is encrypted; unpack it first`);
  if (method !== STORED && method !== DEFLATE) {
    const how = OTHER_METHODS[method] ?? `method ${method}`;
    throw badInput(name, `${label} is compressed with ${how}, which Filo does not read in a zip; unpack it first`);
  }
  try {
    let checksum = 0;
    for await (const chunk of (await zip.openReadStreamPromise(entry)) as AsyncIterable<Buffer>) {
      checksum = crc32(chunk, checksum);
      yield chunk;
    }
    if (checksum !== entry.crc32) throw new Error(`${label} fails its checksum`);
  } catch (error) {
    throw asDamage(error, name, BROKEN);
  }
}

/** The entries can be read until `work` ends. */
export async function withZip<T>(file: RawFile, work: (entries: ZipEntry[]) => Promise<T>): Promise<T> {
  const { path, name, allowance } = file;
  const broken = (error: unknown) => Promise.reject(asDamage(error, name, BROKEN));
  const zip = await yauzl.openPromise(path, { autoClose: false, decodeStrings: false }).catch(broken);
  const listEntries = async (): Promise<ZipEntry[]> => {
    const entries: ZipEntry[] = [];
    for await (const entry of zip.eachEntry()) {
      const read = () => allowance.metered(contentOf(zip, entry, name));
      if (!pathOf(entry).endsWith('/')) entries.push({ path: pathOf(entry), bytes: entry.uncompressedSize, read });
    }
    return entries;
  };
  try {
    allowance.spendFiles(zip.entryCount);
    return await work(await listEntries().catch(broken));
  } finally {
    zip.close();
  }
}
