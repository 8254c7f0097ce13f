import { rmSync, statSync } from 'node:fs';
import type { Operation } from './operation.ts';
import type { WorkFolder } from './work-folder.ts';

export interface CacheEntry<T> {
  readonly path: string;
  readonly value: T;
  /** Accounts for bytes added to the file. */
  grow(bytes: number): void;
}

type Build<T> = (path: string) => Promise<{ value: T; bytes: number }>;

interface Slot {
  readonly key: string;
  readonly path: string;
  readonly value: Promise<unknown>;
  bytes: number;
  readonly users: Operation[];
  /** The size and time of the file as this cache last left it. */
  stamp?: string;
}

/** Batches and their merged copies are soon flushed and never read again, and are too small to fill the cache. */
const SMALL_BYTES = 256 * 1024;
const MOST_SMALL_ENTRIES = 2048;

/** Changes if anyone else writes, cuts or removes the file. */
function stampOf(path: string): string {
  const info = statSync(path, { throwIfNoEntry: false });
  return `${info?.size} ${info?.mtimeMs}`;
}

/** Local copies of immutable things. The least recently used go first; those in use are never removed. */
export class DiskCache {
  bytes = 0;
  private readonly slots = new Map<string, Slot>();
  private readonly small = new Set<Slot>();

  constructor(
    private readonly folder: WorkFolder,
    private readonly limitBytes: number,
  ) {}

  has(key: string): boolean {
    return this.slots.has(key);
  }

  /** The entry for a key, which `build` makes if it is missing or has been tampered with. */
  async use<T>(op: Operation, key: string, build: Build<T>): Promise<CacheEntry<T>> {
    const known = this.slots.get(key);
    if (known?.stamp !== undefined && known.stamp !== stampOf(known.path)) this.remove(known);
    const slot = this.slots.get(key) ?? this.create(key, build);
    this.slots.delete(key);
    this.slots.set(key, slot);
    if (this.small.delete(slot)) this.small.add(slot);
    slot.users.push(op);
    try {
      return { path: slot.path, value: (await slot.value) as T, grow: (bytes) => this.grow(slot, bytes) };
    } finally {
      op.onEnd(() => {
        slot.users.splice(slot.users.indexOf(op), 1);
        if (this.slots.get(key) === slot) this.evict();
        else this.remove(slot);
      });
    }
  }

  /** The entry for a key, if it is there and whole. */
  async useIfThere<T>(op: Operation, key: string): Promise<CacheEntry<T> | undefined> {
    const slot = this.slots.get(key);
    const isWhole = slot?.stamp !== undefined && slot.stamp === stampOf(slot.path);
    return isWhole ? this.use<T>(op, key, () => Promise.reject(new Error('it was there'))) : undefined;
  }

  /** Drops every entry that an operation uses. Returns whether there was any. */
  forget(op: Operation): boolean {
    const used = [...this.slots.values()].filter(({ users }) => users.includes(op));
    for (const slot of used) this.remove(slot);
    return used.length > 0;
  }

  private create(key: string, build: Build<unknown>): Slot {
    const path = this.folder.newPath();
    const value = build(path).then(
      (built) => {
        // Even a tiny file takes a disk block.
        this.grow(slot, built.bytes + 4096);
        return built.value;
      },
      (error) => {
        this.remove(slot);
        throw error;
      },
    );
    const slot: Slot = { key, path, value, bytes: 0, users: [] };
    return slot;
  }

  private grow(slot: Slot, bytes: number): void {
    if (this.slots.get(slot.key) !== slot) return;
    slot.stamp = stampOf(slot.path);
    slot.bytes += bytes;
    this.bytes += bytes;
    if (slot.bytes <= SMALL_BYTES) this.small.add(slot);
    else this.small.delete(slot);
    this.evict();
  }

  private evict(): void {
    for (const slot of this.small) {
      if (this.small.size <= MOST_SMALL_ENTRIES) break;
      if (slot.users.length === 0) this.remove(slot);
    }
    for (const slot of this.slots.values()) {
      if (this.bytes <= this.limitBytes) break;
      if (slot.users.length === 0) this.remove(slot);
    }
  }

  /** The file itself goes with its last user. */
  private remove(slot: Slot): void {
    if (this.slots.get(slot.key) === slot) {
      this.slots.delete(slot.key);
      this.small.delete(slot);
      this.bytes -= slot.bytes;
    }
    if (slot.users.length === 0) rmSync(slot.path, { force: true });
  }
}
