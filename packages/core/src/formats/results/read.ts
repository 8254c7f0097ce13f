import { createRequire } from 'node:module';
import { type Result, type ResultBatch, type ResultStream, rowsOf, type Value } from './result.ts';

/** Rows are made only when asked for, so a result that goes to Arrow never passes through them. */
export async function readResult(stream: ResultStream): Promise<Result> {
  const batches: ResultBatch[] = [];
  for await (const batch of stream) batches.push(batch);
  const { columns, stats } = stream;
  let rows: Value[][] | undefined;
  return {
    columns,
    get rows() {
      rows ??= batches.flatMap((batch) => rowsOf(batch, columns.length));
      return rows;
    },
    stats,
    toArrow() {
      // Arrow takes longer to load than most queries take to run, and this method cannot wait for an import.
      const { arrowTable }: typeof import('./arrow.ts') = createRequire(import.meta.url)('./arrow.js');
      return arrowTable(columns, batches);
    },
  };
}
