// What the client cannot decompress by itself.

import { compressionsAlgorithms } from '@platformatic/kafka';
import { loadZstd } from '#core';

/** Java's producer wraps Snappy in blocks, each after its length, behind this and two version numbers. */
const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');
const XERIAL_HEADER_BYTES = 16;

const { snappy, zstd } = compressionsAlgorithms;
const rawSnappy = snappy.decompressSync;

function anySnappy(data: Buffer): Buffer {
  if (!data.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC)) return rawSnappy(data);
  const blocks: Buffer[] = [];
  for (let at = XERIAL_HEADER_BYTES; at < data.length; ) {
    const end = at + 4 + data.readUInt32BE(at);
    blocks.push(rawSnappy(data.subarray(at + 4, end)));
    at = end;
  }
  return Buffer.concat(blocks);
}

Object.assign(snappy, { decompressSync: anySnappy });
// Node has zstd from 22.15 on.
if (!zstd.available) {
  const { unzstd } = await loadZstd();
  Object.assign(zstd, { decompressSync: (data: Buffer) => unzstd(data) });
}
