import type { FileFormat } from '../format.ts';

export const parquet = {
  name: 'parquet',
  extensions: ['parquet'],
  mediaTypes: ['application/vnd.apache.parquet', 'application/parquet', 'application/x-parquet'],
  options: ['timezone', 'epochUnit'],
  magic: /^50415231(1[5-9]|(..)*00|(..)*50415231$)/,
  open: async (space, { path, name }, into) =>
    (await import('./table.ts')).openParquet(space, { paths: [path], name }, into),
} as const satisfies FileFormat;
