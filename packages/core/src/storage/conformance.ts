import assert from 'node:assert/strict';
import { randomBytes, randomUUID } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { limits } from '../common/limits.ts';
import { type ColumnStore, collect } from './column-store.ts';

/** One rule of `ColumnStore`. It works under names of its own, so a store can be shared between checks. */
export interface ConformanceCheck {
  readonly name: string;
  run(store: ColumnStore): Promise<void>;
}

const bytes = (text: string): Uint8Array => Buffer.from(text);
const text = (data: Uint8Array): string => Buffer.from(data).toString();
const sequence = (count: number): number[] => Array.from({ length: count }, (_, index) => index + 1);

async function entries({ log }: ColumnStore, name: string, after = 0): Promise<string[]> {
  return (await collect(log.read(name, after))).map((record) => `${record.position}:${text(record.bytes)}`);
}

async function fill({ log }: ColumnStore, name: string, count: number): Promise<void> {
  for (const position of sequence(count)) assert.equal(await log.append(name, position, bytes('x')), true);
}

const CHECKS: Record<string, (store: ColumnStore, name: string) => Promise<void>> = {
  async 'an unknown log is empty'(store, name) {
    assert.deepEqual(await entries(store, name), []);
    await store.log.trim(name, 5);
  },

  async 'a log returns the entries after a position, in numeric order'(store, name) {
    await fill(store, name, 12);
    assert.deepEqual(await entries(store, name, 8), ['9:x', '10:x', '11:x', '12:x']);
    assert.deepEqual(await entries(store, name, 12), []);
  },

  async 'logs whose names share a prefix are separate'(store, name) {
    await store.log.append(`${name}/1`, 1, bytes('a'));
    await store.log.append(`${name}/10`, 1, bytes('b'));
    await store.log.trim(`${name}/1`, 2);
    assert.deepEqual(await entries(store, `${name}/10`), ['1:b']);
  },

  async 'exactly one of many racing appends takes a position'(store, name) {
    for (const position of sequence(5)) {
      const won = await Promise.all(sequence(8).map((writer) => store.log.append(name, position, bytes(`${writer}`))));
      assert.equal(won.filter(Boolean).length, 1);
      assert.deepEqual(await entries(store, name, position - 1), [`${position}:${won.indexOf(true) + 1}`]);
    }
  },

  async 'entries of the largest size come back whole, over many pages'(store, name) {
    const written = sequence(8).map(() => randomBytes(limits.entryBytes));
    for (const [index, entry] of written.entries()) await store.log.append(name, index + 1, entry);
    const read = await collect(store.log.read(name, 0));
    assert.ok(Buffer.concat(read.map((record) => record.bytes)).equals(Buffer.concat(written)));
  },

  async 'a trim removes only earlier entries, and a reader behind it sees the rest'(store, name) {
    await fill(store, name, 40);
    await store.log.trim(name, 39);
    await store.log.trim(name, 20);
    assert.deepEqual(await entries(store, name), ['39:x', '40:x']);
    assert.deepEqual(await entries(store, name, 7), ['39:x', '40:x']);
    assert.equal(await store.log.append(name, 40, bytes('y')), false);
  },

  async 'an entry re-created behind a trim does not hide later ones'(store, name) {
    await fill(store, name, 6);
    await store.log.trim(name, 6);
    await store.log.append(name, 3, bytes('late'));
    assert.equal((await entries(store, name, 2)).at(-1), '6:x');
    assert.deepEqual(await entries(store, name, 3), ['6:x']);
  },

  async 'a trim past the end empties the log'(store, name) {
    await fill(store, name, 3);
    await store.log.trim(name, Number.MAX_SAFE_INTEGER);
    assert.deepEqual(await entries(store, name), []);
  },

  async 'an object is read whole or by ranges'({ chunks }, name) {
    await chunks.put(`${name}/a`, bytes('0123456789'));
    await chunks.put(`${name}/a`, bytes('0123456789'));
    await chunks.put(`${name}/empty`, bytes(''));
    const ranges = [7, 0, 2].map((offset) => ({ offset, length: 3 }));
    assert.deepEqual((await chunks.get(`${name}/a`))?.map(text), ['0123456789']);
    assert.deepEqual((await chunks.get(`${name}/a`, ranges))?.map(text), ['789', '012', '234']);
    assert.deepEqual((await chunks.get(`${name}/empty`))?.map(text), ['']);
  },

  async 'a missing object reads as undefined'({ chunks }, name) {
    assert.equal(await chunks.get(`${name}/a`), undefined);
    assert.equal(await chunks.get(`${name}/a`, [{ offset: 0, length: 1 }]), undefined);
  },

  async 'a large file is stored, and outlives its source'({ chunks }, name) {
    const content = randomBytes(20_000_001);
    const folder = await mkdtemp(join(tmpdir(), 'filo-conformance-'));
    try {
      await writeFile(join(folder, 'source'), content);
      await chunks.put(`${name}/large`, { path: join(folder, 'source') });
    } finally {
      await rm(folder, { recursive: true });
    }
    const range = { offset: 7_000_003, length: 3_000_000 };
    assert.ok(Buffer.concat((await chunks.get(`${name}/large`)) ?? []).equals(content));
    const part = Buffer.concat((await chunks.get(`${name}/large`, [range])) ?? []);
    assert.ok(part.equals(content.subarray(7_000_003, 10_000_003)));
    await chunks.delete([`${name}/large`]);
  },

  async 'a listing holds all keys under its prefix and no others, in order'({ chunks }, name) {
    const keys = ['a-b', 'a.c', 'a/b', 'a/c/d', 'a0'].map((key) => `${name}/in/${key}`);
    for (const key of [...keys.toReversed(), `${name}/inside/a`]) await chunks.put(key, bytes('x'));
    assert.deepEqual(await collect(chunks.list(`${name}/in/`)), keys);
    assert.deepEqual(await collect(chunks.list(`${name}/none/`)), []);
  },

  async 'more than a thousand objects are listed and deleted'({ chunks }, name) {
    const keys = sequence(1010).map((number) => `${name}/${String(number).padStart(4, '0')}`);
    for (let start = 0; start < keys.length; start += 25) {
      await Promise.all(keys.slice(start, start + 25).map((key) => chunks.put(key, bytes('x'))));
    }
    assert.deepEqual(await collect(chunks.list(`${name}/`)), keys);
    await chunks.delete([]);
    await chunks.delete([...keys.slice(1), `${name}/missing`]);
    assert.deepEqual(await collect(chunks.list(`${name}/`)), keys.slice(0, 1));
    assert.equal(await chunks.get(`${name}/0002`), undefined);
  },
};

/** The rules that every back end must pass, for any test runner. */
export const conformanceChecks: readonly ConformanceCheck[] = Object.entries(CHECKS).map(([name, check]) => ({
  name,
  run: (store) => check(store, `conformance/${randomUUID()}`),
}));
