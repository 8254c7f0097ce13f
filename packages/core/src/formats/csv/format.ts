import type { FileFormat, MessageFormat } from '../format.ts';
import { extensionOf } from '../source/input.ts';
import { encodeObjects } from '../source/objects.ts';
import { describesCsv, TEXT_OPTIONS } from '../source/read-options.ts';
import { csvRows } from './message.ts';
import { openCsv } from './table.ts';

const firstLineOf = (head: string): string => head.trimStart().split(/[\r\n]/, 1)[0] ?? '';

/** One broken line at the top does not make JSON a table. */
const isTable = (head: string): boolean =>
  /[,;\t|]/.test(firstLineOf(head)) && /[\r\n]./.test(head.trim()) && !/^\s*[{[]|\0|":/m.test(head);

export const csv = {
  name: 'csv',
  extensions: ['csv', 'tsv'],
  mediaTypes: ['text/csv', 'application/csv', 'text/tab-separated-values'],
  options: [...TEXT_OPTIONS, 'delimiter', 'header', 'skipLines', 'keepEmptyRows', 'dateFormat', 'decimal'],
  recognizes: (head, claimed) => !claimed || isTable(head),
  inspectText(head, file) {
    const mayBeTabbed = head.includes('\t') || describesCsv(file) || !/[,;|]/.test(firstLineOf(head));
    return { delimiter: extensionOf(file.name) === 'tsv' && mayBeTabbed ? '\t' : undefined };
  },
  open: (space, input, _into, reject) => openCsv(space, input, reject),
  decode: ({ text }, { columns }) => ({ text: encodeObjects(csvRows(text(), columns)) }),
} as const satisfies FileFormat & MessageFormat;
