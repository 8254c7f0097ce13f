import { closeSync, openSync, writevSync } from 'node:fs';
import { sum } from '../common/collections.ts';
import { unavailable } from '../common/errors.ts';

/** Adds to a local file. Joining the parts first would cost a copy, and large buffers bring on the garbage collector. */
export function writeParts(path: string, parts: readonly Uint8Array[]): void {
  const file = openSync(path, 'a');
  try {
    // Node goes on after a short write, until one fails.
    if (writevSync(file, parts) < sum(parts, ({ length }) => length))
      throw unavailable('the disk of the setting tempDir is full');
  } finally {
    closeSync(file);
  }
}
