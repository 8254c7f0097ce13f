// A message becomes JSON, which is then read as a file of it would be. What is wrong with one throws `invalid`.
import { isUtf8 } from 'node:buffer';
import { gunzipSync } from 'node:zlib';
import { invalid, messageOf, need, shown } from '../errors.ts';
import { RowScanner } from '../input/json/row.ts';
import { OPEN_ARRAY, OPEN_OBJECT, QUOTE, Tokenizer } from '../input/json/tokens.ts';
import { PADDING } from '../input/json/window.ts';
import { limits } from '../limits.ts';

function expanded(data: Uint8Array): Uint8Array {
  try {
    return data[0] === 0x1f && data[1] === 0x8b ? gunzipSync(data, { maxOutputLength: limits.messageBytes }) : data;
  } catch (error) {
    throw invalid(`the gzip data is broken, or holds over ${limits.messageBytes} bytes: ${messageOf(error)}`);
  }
}

/** As UTF-8, with no byte-order mark. */
export function textOf(data: Uint8Array): Buffer {
  const { buffer, byteOffset, length } = expanded(data);
  const text = Buffer.from(buffer, byteOffset, length);
  need(isUtf8(text), 'the text is not UTF-8');
  return text[0] === 0xef && text[1] === 0xbb && text[2] === 0xbf ? text.subarray(3) : text;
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
