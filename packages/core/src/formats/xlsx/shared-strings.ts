import { appendFileSync, closeSync, openSync, readSync } from 'node:fs';
import type { Operation } from '../../storage/operation.ts';
import type { ZipEntry } from '../containers/zip.ts';
import { CellText, readXml } from './xml.ts';

/** Strings are listed in order of first use, so those that repeat most are among the first. */
const HELD_BYTES = 8 * 1024 * 1024;
const WRITE_BYTES = 1024 * 1024;
/** Counted for each held string besides its characters. */
const OVERHEAD_BYTES = 32;

/** The texts that cells refer to by number. Past the first few megabytes they are kept on disk. */
export class SharedStrings {
  private readonly held: string[] = [];
  private heldBytes = 0;
  /** Where each string in the file starts, and the last ends. */
  private readonly offsets = [0];
  private unwritten: Buffer[] = [];
  private writtenBytes = 0;
  private file: number | undefined;

  constructor(private readonly op: Operation) {}

  async load(entry: ZipEntry): Promise<void> {
    const content = new CellText();
    await readXml(entry, {
      open: (element) => content.open(element),
      text: (text) => content.text(text),
      close: (element) => (element === 'si' ? this.add(content.take()) : content.close(element)),
    });
    if (this.unwritten.length > 0) this.write();
  }

  get(index: number): string {
    const known = this.held[index];
    if (known !== undefined) return known;
    const [start, end] = [this.offsets[index - this.held.length], this.offsets[index - this.held.length + 1]];
    if (start === undefined || end === undefined || this.file === undefined)
      throw new Error(`it has no shared string ${index}`);
    const bytes = Buffer.allocUnsafe(end - start);
    readSync(this.file, bytes, 0, bytes.length, start);
    return bytes.toString('utf16le');
  }

  close(): void {
    if (this.file !== undefined) closeSync(this.file);
  }

  private add(text: string): void {
    const bytes = Buffer.from(text, 'utf16le');
    if (this.heldBytes < HELD_BYTES) {
      // A copy, since the text itself would keep its whole chunk of XML alive.
      this.held.push(bytes.toString('utf16le'));
      this.heldBytes += bytes.length + OVERHEAD_BYTES;
      return;
    }
    const end = (this.offsets.at(-1) ?? 0) + bytes.length;
    this.offsets.push(end);
    this.unwritten.push(bytes);
    if (end - this.writtenBytes > WRITE_BYTES) this.write();
  }

  private write(): void {
    this.file ??= openSync(this.op.tempPath(), 'a+');
    appendFileSync(this.file, Buffer.concat(this.unwritten));
    [this.unwritten, this.writtenBytes] = [[], this.offsets.at(-1) ?? 0];
  }
}
