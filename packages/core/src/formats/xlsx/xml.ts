// Streams the XML parts of a workbook, with limits on their depth and on the size of a value.
import { type Handler, Parser } from 'htmlparser2';
import { shown } from '../../common/errors.ts';
import { limits } from '../../common/limits.ts';
import type { ZipEntry } from '../containers/zip.ts';

export type Attributes = Readonly<Record<string, string | undefined>>;

/** Elements come without their namespace prefix. */
export interface XmlHandler {
  open(element: string, attributes: Attributes): void;
  text?(text: string): void;
  close?(element: string): void;
  /** Asked between chunks. */
  isDone?(): boolean;
}

/** Far more than any part of a workbook needs. The parser's time grows with the square of it. */
const MOST_DEPTH = 100;

const localName = (name: string): string => name.slice(name.indexOf(':') + 1);

/** Streams a part of a workbook through a handler. */
export async function readXml(entry: ZipEntry, handler: XmlHandler): Promise<void> {
  let [depth, sinceTag] = [0, 0];
  const callbacks: Partial<Handler> = {
    onopentag(name, attributes) {
      if (++depth > MOST_DEPTH) throw new Error(`${shown(entry.path)} is nested too deep`);
      sinceTag = 0;
      handler.open(localName(name), attributes);
    },
    ontext: (text) => handler.text?.(text),
    onclosetag(name) {
      depth--;
      handler.close?.(localName(name));
    },
  };
  const parser = new Parser(callbacks, { xmlMode: true });
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let endedInReturn = false;
  for await (const chunk of entry.read()) {
    decoder ??= new TextDecoder(chunk[0] === 0xff ? 'utf-16le' : 'utf-8', { fatal: true });
    const text = decoder.decode(chunk, { stream: true });
    sinceTag += text.length;
    if (sinceTag > limits.rowBytes) throw new Error(`a value may take at most ${limits.rowBytes} bytes`);
    // XML reads every line end as a line feed, which this parser leaves to its caller.
    parser.write(text.slice(endedInReturn && text[0] === '\n' ? 1 : 0).replace(/\r\n?/g, '\n'));
    endedInReturn = text.endsWith('\r');
    if (handler.isDone?.()) return;
  }
  if (depth > 0) throw new Error(`${shown(entry.path)} ends early`);
}

/** Gathers the text of a cell or a shared string: its runs, but not their phonetic guides. */
export class CellText {
  private value = '';
  private isInText = false;
  private isInGuide = false;

  open(element: string): void {
    if (element === 'rPh') this.isInGuide = true;
    else if (element === 't' || element === 'v') this.isInText = !this.isInGuide;
  }

  text(text: string): void {
    if (this.isInText) this.value += text;
    if (this.value.length > limits.rowBytes) throw new Error(`a value may take at most ${limits.rowBytes} bytes`);
  }

  close(element: string): void {
    if (element === 'rPh') this.isInGuide = false;
    this.isInText = false;
  }

  /** Characters that XML cannot hold are written as `_x000D_`. */
  take(): string {
    const { value } = this;
    this.value = '';
    return value.includes('_x')
      ? value.replace(/_x([\dA-Fa-f]{4})_/g, (_, code: string) => String.fromCharCode(Number.parseInt(code, 16)))
      : value;
  }
}
