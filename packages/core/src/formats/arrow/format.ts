import type { FileFormat } from '../format.ts';

export const arrow = {
  name: 'arrow',
  extensions: ['arrow', 'arrows', 'feather'],
  mediaTypes: ['application/vnd.apache.arrow.stream', 'application/vnd.apache.arrow.file'],
  options: ['timezone', 'epochUnit'],
  magic: /^(4152524f57310000|ffffffff)/,
  // Streams from before version 0.15 have no magic number. They start with a length and an offset.
  weakMagic: /^.{6}00..000000/,
  open: async (space, input, into) => (await import('./table.ts')).openArrow(space, input, into),
  openArrowTable: async (space, table, into) => (await import('./table.ts')).openArrowTable(space, table, into),
} as const satisfies FileFormat;
