import { rmSync } from 'node:fs';
import type { WorkFolder } from './work-folder.ts';

/** The local files of one operation: cache entries stay, and scratch files last, until it is released. */
export class Lease {
  bytesFetched = 0;
  private readonly folder: WorkFolder;
  private cleanups: (() => void)[] | undefined = [];

  constructor(folder: WorkFolder) {
    this.folder = folder;
  }

  scratchPath(): string {
    const path = this.folder.newPath();
    this.onRelease(() => rmSync(path, { force: true }));
    return path;
  }

  /** Parallel work can outlive the operation that failed around it, so a late cleanup runs at once. */
  onRelease(cleanup: () => void): void {
    if (this.cleanups) this.cleanups.push(cleanup);
    else cleanup();
  }

  release(): void {
    const cleanups = this.cleanups ?? [];
    this.cleanups = undefined;
    for (const cleanup of cleanups) cleanup();
  }
}
