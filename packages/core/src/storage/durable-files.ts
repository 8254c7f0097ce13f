import { randomUUID } from 'node:crypto';
import { closeSync, constants, fsync, openSync, writeFile, writeFileSync } from 'node:fs';
import { copyFile, link, mkdir, readdir, rm, stat, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { hasCode } from '../common/errors.ts';
import { limits } from '../common/limits.ts';
import type { ObjectBody } from './column-store.ts';

/** Turns "there is no such file" into undefined. */
export function unlessMissing(error: unknown): undefined {
  if (hasCode(error, 'ENOENT')) return undefined;
  throw error;
}

/** Opening and closing take less time than handing them to another thread does, and so does a small write. */
async function sync(path: string, bytes?: Uint8Array): Promise<void> {
  const file = openSync(path, bytes ? 'wx' : 'r');
  try {
    if (bytes && bytes.length <= limits.wholeFileBytes) writeFileSync(file, bytes);
    else if (bytes) await promisify(writeFile)(file, bytes);
    await promisify(fsync)(file);
  } finally {
    closeSync(file);
  }
}

/** Creates files under one root so that each appears whole or not at all, and survives a power cut. */
export class DurableFiles {
  private readonly staging: string;
  private readonly syncedFolders = new Set<string>();

  constructor(private readonly root: string) {
    this.staging = join(root, 'staging');
  }

  prepare(): Promise<void> {
    return this.ensureFolder(this.staging);
  }

  /** Returns false if the file exists. A hard link is the atomic "create if absent" between processes. */
  async create(path: string, body: ObjectBody): Promise<boolean> {
    await this.prepare();
    const staged = join(this.staging, randomUUID());
    try {
      if (!(body instanceof Uint8Array)) await copyFile(body.path, staged, constants.COPYFILE_FICLONE);
      await sync(staged, body instanceof Uint8Array ? body : undefined);
      const created = await this.linkIntoPlace(staged, path);
      await sync(dirname(path)).catch(unlessMissing);
      return created;
    } finally {
      await unlink(staged).catch(unlessMissing);
    }
  }

  /** Removes what crashed processes left half written. */
  async sweep(): Promise<void> {
    for (const name of (await readdir(this.staging).catch(unlessMissing)) ?? []) {
      const path = join(this.staging, name);
      const changedMs = (await stat(path).catch(unlessMissing))?.ctimeMs ?? Date.now();
      if (Date.now() - changedMs > limits.uncommittedObjectMs) await rm(path, { force: true });
    }
  }

  private async linkIntoPlace(staged: string, path: string): Promise<boolean> {
    for (let attempt = 0; ; attempt++) {
      try {
        await this.ensureFolder(dirname(path));
        await link(staged, path);
        return true;
      } catch (error) {
        if (hasCode(error, 'EEXIST')) return false;
        // Another process may have just removed the folder for being empty.
        if (!hasCode(error, 'ENOENT') || attempt === 3) throw error;
        this.syncedFolders.clear();
      }
    }
  }

  private async ensureFolder(folder: string): Promise<void> {
    if (this.syncedFolders.has(folder)) return;
    if (folder !== this.root) await this.ensureFolder(dirname(folder));
    const created = await mkdir(folder, { recursive: true });
    // Whoever else made the folder may not have synced its parent yet.
    if (created || folder !== this.root) await sync(dirname(folder));
    if (this.syncedFolders.size > 10_000) this.syncedFolders.clear();
    this.syncedFolders.add(folder);
  }
}
