// Node has zstd only from 22.15 on, so this calls the reference decoder, as zstddec builds it for WebAssembly.
// zstddec's own loop ignores the decoder's errors, and would never end on damaged data.
import { ZSTDDecoder } from 'zstddec/stream';

interface Libzstd {
  memory: { buffer: ArrayBuffer };
  malloc(bytes: number): number;
  free(address: number): void;
  ZSTD_createDCtx(): number;
  ZSTD_freeDCtx(context: number): void;
  ZSTD_decompressStream(context: number, output: number, input: number): number;
}

const CHUNK_BYTES = 256 * 1024;
/** Of a ZSTD_inBuffer or ZSTD_outBuffer: an address, a size and a position. */
const CURSOR_BYTES = 12;
const WINDOW_TOO_LARGE = -16;

const libzstd = await new Promise<Libzstd>((resolve, reject) => {
  const decoder = new ZSTDDecoder();
  const adopt = decoder._init;
  decoder._init = (loaded: Parameters<typeof adopt>[0]) => {
    adopt(loaded);
    resolve(loaded.instance.exports as unknown as Libzstd);
  };
  decoder.init().then(() => reject(new Error('something else has loaded zstddec/stream')), reject);
});

/** Decodes frames one after another, and passes over skippable ones. */
class Decoder {
  private readonly context = libzstd.ZSTD_createDCtx();
  private readonly address = libzstd.malloc(2 * (CURSOR_BYTES + CHUNK_BYTES));
  private isInFrame = false;

  *push(bytes: Uint8Array): Iterable<Uint8Array> {
    if (!this.context || !this.address) throw new Error('the decoder is out of memory');
    const [input, output] = [this.address + 2 * CURSOR_BYTES, this.address + 2 * CURSOR_BYTES + CHUNK_BYTES];
    // A view lasts only until the memory grows.
    const cursors = (): Uint32Array => new Uint32Array(libzstd.memory.buffer, this.address, 6);
    for (let start = 0; start < bytes.length; start += CHUNK_BYTES) {
      const piece = bytes.subarray(start, start + CHUNK_BYTES);
      new Uint8Array(libzstd.memory.buffer).set(piece, input);
      cursors().set([input, piece.length, 0]);
      for (let hasMore = true; hasMore; ) {
        cursors().set([output, CHUNK_BYTES, 0], 3);
        const status = libzstd.ZSTD_decompressStream(this.context, this.address + CURSOR_BYTES, this.address);
        if (status < 0) throw new Error(status === WINDOW_TOO_LARGE ? 'its window is over 128 MiB' : 'it is damaged');
        const [, , read = 0, , , written = 0] = cursors();
        this.isInFrame = status > 0;
        hasMore = read < piece.length || (this.isInFrame && written === CHUNK_BYTES);
        if (written > 0) yield new Uint8Array(libzstd.memory.buffer, output, written).slice();
      }
    }
  }

  finish(): void {
    if (this.isInFrame) throw new Error('it ends early');
  }

  close(): void {
    libzstd.ZSTD_freeDCtx(this.context);
    libzstd.free(this.address);
  }
}

export async function* unzstdStream(chunks: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  const decoder = new Decoder();
  try {
    for await (const chunk of chunks) yield* decoder.push(chunk);
    decoder.finish();
  } finally {
    decoder.close();
  }
}

export function unzstd(bytes: Uint8Array, maxBytes = Infinity): Buffer {
  const decoder = new Decoder();
  try {
    const chunks: Uint8Array[] = [];
    let size = 0;
    for (const chunk of decoder.push(bytes)) {
      size += chunk.length;
      if (size > maxBytes) throw new Error('it holds more than it says');
      chunks.push(chunk);
    }
    decoder.finish();
    return Buffer.concat(chunks);
  } finally {
    decoder.close();
  }
}
