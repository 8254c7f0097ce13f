// A message becomes JSON, which is then read as a file of it would be. What is wrong with one throws `invalid`.

import { isUtf8 } from 'node:buffer';
import { gunzipSync } from 'node:zlib';
import { asBuffer } from '../common/bytes.ts';
import { invalid, messageOf, need, present, shown } from '../common/errors.ts';
import { limits } from '../common/limits.ts';
import type { DecodedMessage } from '../formats/format.ts';
import { RowScanner } from '../formats/json/row.ts';
import { OPEN_ARRAY, OPEN_OBJECT, QUOTE, Tokenizer } from '../formats/json/tokens.ts';
import { PADDING } from '../formats/json/window.ts';
import { MESSAGE_FORMATS } from '../formats/registry.ts';
import type { Definition } from '../schema/definition.ts';

const ZSTD = [0x28, 0xb5, 0x2f, 0xfd];

function expanding(name: string, expand: () => Uint8Array): Uint8Array {
  try {
    return expand();
  } catch (error) {
    throw invalid(`the ${name} data is broken, or holds over ${limits.messageBytes} bytes: ${messageOf(error)}`);
  }
}

function asUtf8(text: Buffer): Buffer {
  const mark = text.length >= 2 && text.readUInt16BE();
  if ((mark === 0xfffe || mark === 0xfeff) && text.length % 2 === 0) {
    const decoded = (mark === 0xfffe ? text : Buffer.from(text).swap16()).toString('utf16le', 2);
    need(!/[\0\p{Cs}]/u.test(decoded), 'the text is not UTF-8 or UTF-16');
    return Buffer.from(decoded);
  }
  need(isUtf8(text), 'the text is not UTF-8');
  return mark === 0xefbb && text[2] === 0xbf ? text.subarray(3) : text;
}

/** How to get a message's text, as UTF-8 with no byte-order mark. Avro has none, so it is not decoded until asked for. */
export async function lazyText(data: Uint8Array): Promise<() => Buffer> {
  const zstd = ZSTD.every((byte, at) => data[at] === byte) ? await loadZstd() : undefined;
  const expand = (): Uint8Array => {
    if (zstd) return expanding('zstd', () => zstd.unzstd(data, limits.messageBytes));
    if (data[0] !== 0x1f || data[1] !== 0x8b) return data;
    return expanding('gzip', () => gunzipSync(data, { maxOutputLength: limits.messageBytes }));
  };
  let text: Buffer | undefined;
  return () => (text ??= asUtf8(asBuffer(expand())));
}

/** A message's rows as JSON, by the format of the dataset's source. */
export function jsonOf(data: Uint8Array, text: () => Buffer, definition: Definition): DecodedMessage {
  const name = definition.source?.format ?? 'json';
  const format = MESSAGE_FORMATS.find((each) => each.name === name);
  return present(format, `format ${name}`).decode({ data, text }, definition);
}

const ENVELOPE = 'a record must be {"dataset": "name", "rows": [{…}, …]}';

/** The rows stay the text that they are. */
export function readEnvelope(text: Buffer): { dataset: string; rows: Buffer } {
  const bytes = Buffer.concat([text], text.length + PADDING);
  const [tokens, scanner] = [new Tokenizer(), new RowScanner()];
  const start = tokens.spaces(bytes, 0);
  const end = bytes[start] === OPEN_OBJECT ? scanner.scan(bytes, start) : tokens.value(bytes, start);
  const reached = end < 0 ? ~end : tokens.spaces(bytes, end);
  if (end < 0 || reached < text.length)
    throw invalid(`this is not valid JSON: ${shown(text.toString('utf8', Math.max(reached - 60, 0), reached + 40))}`);
  const members = scanner.toArray();
  const [dataset, rows] = ['dataset', 'rows'].map((name) => members.find(({ key }) => key.name === name));
  need(dataset && rows && bytes[dataset.start] === QUOTE && bytes[rows.start] === OPEN_ARRAY, ENVELOPE);
  const other = members.find((member) => member !== dataset && member !== rows);
  if (other) throw invalid(`a record has one "dataset" and one "rows", and no ${shown(other.key.name)}`);
  return { dataset: scanner.text(dataset), rows: bytes.subarray(rows.start, rows.end) };
}

/** Loaded on demand, since it brings WebAssembly. */
export const loadZstd = () => import('../formats/containers/zstd.ts');
