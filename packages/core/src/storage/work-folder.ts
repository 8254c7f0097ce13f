import { mkdirSync, mkdtempSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { hasCode } from '../common/errors.ts';

// Process ids mean something only on one host, and containers can share a folder.
const PREFIX = `filo-${crc32(hostname()).toString(16)}-`;

const open = new Set<string>();

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return !hasCode(error, 'ESRCH');
  }
}

function remove(path: string): void {
  try {
    rmSync(path, { recursive: true, force: true });
  } catch {
    // It belongs to another user.
  }
}

function removeAll(): void {
  for (const path of open) remove(path);
}

/** This engine's private folder. It goes when the engine closes, or, after a kill, when the next one starts. */
export class WorkFolder {
  readonly path: string;
  private files = 0;

  constructor(parent: string) {
    mkdirSync(parent, { recursive: true });
    for (const name of readdirSync(parent)) {
      const pid = name.startsWith(PREFIX) ? Number.parseInt(name.slice(PREFIX.length), 10) : 0;
      if (pid > 0 && !isRunning(pid)) remove(join(parent, name));
    }
    this.path = realpathSync(mkdtempSync(join(parent, `${PREFIX}${process.pid}-`)));
    if (open.size === 0) process.on('exit', removeAll);
    open.add(this.path);
  }

  newPath(): string {
    // A cleaner of temporary files may have taken the folder.
    if (open.has(this.path)) mkdirSync(this.path, { recursive: true, mode: 0o700 });
    return join(this.path, String(++this.files));
  }

  remove(): void {
    remove(this.path);
    open.delete(this.path);
    if (open.size === 0) process.off('exit', removeAll);
  }
}
