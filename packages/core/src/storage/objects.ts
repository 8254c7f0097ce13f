// Reads stored bytes, whether an object or a log entry holds them, and checks them against their checksums.
import { createReadStream } from 'node:fs';
import { crc32 } from 'node:zlib';
import { corrupt, FiloError, present } from '../common/errors.ts';
import type { Runtime } from '../common/runtime.ts';
import type { ByteRange, ChunkStore } from './column-store.ts';

/** Bytes that the log names: an object, or base64 that rides along. */
export type Blob = { readonly key: string } | { readonly inline: string };

/** A byte range of an object, with the CRC-32 of its content. */
export type Extent = readonly [offset: number, length: number, crc: number];

/** An id that starts with its time of birth, by which vacuum tells a stray object from one in flight. */
export function datedId(runtime: Runtime): string {
  return `${String(runtime.nowMs()).padStart(14, '0')}-${runtime.newId()}`;
}

export function bornMs(keyOrId: string): number {
  return Number(/(?:^|\/)(\d{14})-[^/]*$/.exec(keyOrId)?.[1] ?? Number.NaN);
}

export const keysOf = (blob: Blob | undefined): string[] => (blob && 'key' in blob ? [blob.key] : []);

export class MissingObject extends FiloError {
  constructor(readonly key: string) {
    super('corrupt', `object ${key} is missing`);
  }
}

export async function readBlob(chunks: ChunkStore, blob: Blob, ranges?: readonly ByteRange[]): Promise<Uint8Array[]> {
  if ('inline' in blob) {
    const bytes = Buffer.from(blob.inline, 'base64');
    return ranges?.map(({ offset, length }) => bytes.subarray(offset, offset + length)) ?? [bytes];
  }
  const parts = await chunks.get(blob.key, ranges);
  if (!parts) throw new MissingObject(blob.key);
  return parts;
}

export const blobName = (blob: Blob): string => ('key' in blob ? `object ${blob.key}` : 'data in a log entry');

export const damagedBytes = (blob: Blob, { offset, length }: ByteRange): FiloError =>
  corrupt(`${blobName(blob)} is damaged: bytes ${offset} to ${offset + length} fail their checksum`);

export function verify(blob: Blob, [offset, length, crc]: Extent, bytes: Uint8Array): void {
  if (bytes.length !== length || crc32(bytes) !== crc) throw damagedBytes(blob, { offset, length });
}

/** A whole file as extents small enough to hold in memory. */
export async function extentsOfFile(path: string): Promise<Extent[]> {
  const extents: Extent[] = [];
  let offset = 0;
  for await (const bytes of createReadStream(path, { highWaterMark: 8 * 1024 * 1024 }) as AsyncIterable<Buffer>) {
    extents.push([offset, bytes.length, crc32(bytes)]);
    offset += bytes.length;
  }
  return extents;
}

/** The bytes of each extent, checked against its checksum. */
export async function readVerified(chunks: ChunkStore, blob: Blob, extents: readonly Extent[]): Promise<Uint8Array[]> {
  const ranges = extents.map(([offset, length]) => ({ offset, length }));
  const parts = await readBlob(chunks, blob, ranges);
  for (const [index, extent] of extents.entries()) verify(blob, extent, present(parts[index]));
  return parts;
}
