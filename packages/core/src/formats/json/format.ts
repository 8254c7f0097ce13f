import { invalid } from '../../common/errors.ts';
import type { FileFormat, MessageFormat } from '../format.ts';
import { describesCsv, TEXT_OPTIONS } from '../source/read-options.ts';
import { openJson, rootOf } from './table.ts';

const LIKE_JSON = /^\s*(\p{Cc}?\{|\[\s*[{\]])/u;
const SURELY_JSON = /^\s*(\[\s*)?\{\s*"(?:[^"\\]|\\.)*"\s*:/;

/** It is read just as `json` is, but may be empty. */
export const ndjson = {
  name: 'ndjson',
  extensions: ['ndjson', 'jsonl'],
  mediaTypes: ['application/x-ndjson', 'application/ndjson', 'application/jsonl'],
  options: [...TEXT_OPTIONS, 'jsonRoot'],
  isJson: true,
  open: openJson,
} as const satisfies FileFormat;

export const json = {
  ...ndjson,
  name: 'json',
  extensions: ['json'],
  mediaTypes: ['application/json'],
  recognizes(head, claimed, file) {
    if (!claimed) return LIKE_JSON.test(head);
    return !claimed.isJson && !(claimed.name === 'csv' && describesCsv(file)) && SURELY_JSON.test(head);
  },
  decode({ text }, definition) {
    if (text().every((byte) => byte <= 32)) throw invalid('this is not valid JSON: it is empty');
    return { text: text(), root: rootOf({}, { defaults: definition }) };
  },
} as const satisfies FileFormat & MessageFormat;
