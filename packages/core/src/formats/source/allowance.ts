import { tooLarge } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';

/** How much one input may expand to, over all its layers and files together. */
export class Allowance {
  private bytes = 0;
  private files = 0;

  constructor(private readonly maxBytes = Infinity) {}

  spend(bytes: number): void {
    this.bytes += bytes;
    if (this.bytes <= this.maxBytes) return;
    throw tooLarge(`the rows unzip to more than ${this.maxBytes} bytes, the setting requestBytes; send them in parts`);
  }

  spendFiles(count: number): void {
    this.files += count;
    if (this.files > limits.archiveFiles) throw tooLarge(`a zip file may hold at most ${limits.archiveFiles} files`);
  }

  async *metered(chunks: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
    for await (const chunk of chunks) {
      this.spend(chunk.length);
      yield chunk;
    }
  }
}
