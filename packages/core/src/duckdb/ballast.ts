// The binding frees a result only in a full garbage collection, and does not tell V8 what it holds. Small queries make
// little other garbage, so dead results would pile up by the thousand. A buffer that nobody touches stands in for them:
// V8 counts it, and the system gives it no memory.
import { MB } from '../common/limits.ts';

/** DuckDB gives each column of a batch room for 2,048 values, however few it has. */
export const VECTOR_BYTES = 2048 * 16;

/** The part that is counted. V8 collects at every 64 MB, and counting more would slow small queries by a tenth. */
const COUNTED_BYTES = VECTOR_BYTES / 4;

const ballast = new WeakMap<object, Buffer>();
let owedBytes = 0;

/** Counts the native memory behind a handle, for as long as the handle lives. */
export function weigh(handle: object, columns: number): void {
  owedBytes += columns * COUNTED_BYTES;
  if (owedBytes < 4 * MB) return;
  ballast.set(handle, Buffer.allocUnsafeSlow(owedBytes));
  owedBytes = 0;
}
