import { rmSync } from 'node:fs';
import type { WorkFolder } from './work-folder.ts';

/** A query, a write or one step of maintenance. Its temporary files, and the cache entries it uses, last until it ends. */
export class Operation {
  readonly stats = { bytesFetched: 0 };
  private cleanups: (() => void)[] | undefined = [];

  constructor(
    private readonly folder: WorkFolder,
    readonly signal?: AbortSignal,
  ) {}

  tempPath(): string {
    const path = this.folder.newPath();
    this.onEnd(() => rmSync(path, { force: true }));
    return path;
  }

  /** Does the work, and then ends the operation. */
  async run<T>(work: (op: Operation) => Promise<T>): Promise<T> {
    try {
      return await work(this);
    } finally {
      this.end();
    }
  }

  /** Does a part of the work with files of its own, so that the whole need not hold them all at once. */
  step<T>(work: (op: Operation) => Promise<T>, signal = this.signal): Promise<T> {
    const step = new Operation(this.folder, signal);
    step.onEnd(() => {
      this.stats.bytesFetched += step.stats.bytesFetched;
    });
    return step.run(work);
  }

  /** Parallel work can outlive the operation that failed around it, so a late cleanup runs at once. */
  onEnd(cleanup: () => void): void {
    if (this.cleanups) this.cleanups.push(cleanup);
    else cleanup();
  }

  end(): void {
    const cleanups = this.cleanups ?? [];
    this.cleanups = undefined;
    for (const cleanup of cleanups) cleanup();
  }
}
