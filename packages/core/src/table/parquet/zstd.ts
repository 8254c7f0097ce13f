// Node has zstd only from 22.15 on. This module compiles WebAssembly as it loads, so it is imported when first needed.
import { compress, decompress, init } from '@bokuweb/zstd-wasm';

await init();

/** On pages this small, higher levels take three times as long and save nothing. */
export const zstd = (bytes: Uint8Array): Uint8Array => compress(bytes, 1);

/** Four times as fast, since it only finds repeats. Random text stays as large as it is. */
export const quickZstd = (bytes: Uint8Array): Uint8Array => compress(bytes, -3);

export const unzstd = (bytes: Uint8Array): Uint8Array => decompress(bytes);
