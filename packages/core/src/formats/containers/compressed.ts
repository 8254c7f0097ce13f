import { createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { FiloError, messageOf } from '../../common/errors.ts';
import { badInput, type RawFile } from '../source/input.ts';

export type Compression = 'gzip' | 'zstd';

/** Blames the input for a decoder's failure, but not for the disk's. */
export function asDamage(error: unknown, name: string | undefined, what: string): unknown {
  const isOurs = error instanceof FiloError || (error instanceof Error && 'syscall' in error);
  return isOurs ? error : badInput(name, `${what}: ${messageOf(error)}`);
}

export async function decompress(compression: Compression, file: RawFile, target: string): Promise<void> {
  const { path, name, allowance } = file;
  const metered = (chunks: AsyncIterable<Uint8Array>) => allowance.metered(chunks);
  const zstd = compression === 'zstd' ? await import('./zstd.ts') : undefined;
  const [from, to] = [createReadStream(path), createWriteStream(target)];
  try {
    if (zstd) await pipeline(from, zstd.unzstdStream, metered, to);
    else await pipeline(from, createGunzip({ chunkSize: 256 * 1024 }), metered, to);
  } catch (error) {
    throw asDamage(error, name, `the ${compression} data is broken`);
  }
}
