import { csv } from '../csv/format.ts';
import type { FileFormat } from '../format.ts';
import { badInput } from '../source/input.ts';

export const xlsx = {
  name: 'xlsx',
  extensions: ['xlsx'],
  mediaTypes: ['application/vnd.openxmlformats-officedocument.spreadsheetml.sheet'],
  options: [...csv.options, 'sheet'],
  inspectText(_head, { name }) {
    throw badInput(name, 'this is not an .xlsx workbook, nor text with rows');
  },
  unzip: (op, zip, entries) =>
    entries.some(({ path }) => path === '[Content_Types].xml' || path === 'xl/workbook.xml')
      ? import('./sheet-as-csv.ts').then(({ sheetAsCsv }) => sheetAsCsv(op, zip, entries))
      : undefined,
  open: async (space, input, _into, reject) => (await import('./table.ts')).openSheet(space, input, reject),
} as const satisfies FileFormat;
