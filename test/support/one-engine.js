import { afterAll, beforeAll, expect } from 'vitest';
import { openDatabase } from '../../dist/packages/filo/src/open.js';

/** `a:int,b:string` as columns. */
export const columnsOf = (text) =>
  text.split(/,(?!\d)/).map((column) => ({ name: column.split(':')[0], type: column.split(':')[1] }));

/** One engine for all the tests of a file, in which each import makes a new dataset. `~` is a line end. */
export function oneEngine(settings) {
  const engine = {
    db: undefined,
    count: 0,
    name: () => `t${engine.count}`,
    load(source, { columns, read, ...options } = {}) {
      engine.count++;
      const bytes = typeof source === 'string' ? Buffer.from(source.replaceAll('~', '\n')) : source;
      const create = { create: true, columns: columns && columnsOf(columns), ...options };
      return engine.db.importFiles(engine.name(), [{ source: bytes, ...read }], create);
    },
    rows: async () => (await engine.db.sql(`FROM ${engine.name()}`)).rows,
    types: async () =>
      (await engine.db.describe(engine.name())).columns.map(({ name, type }) => `${name}:${type}`).join(),
    /** The last dataset holds these rows, before a flush and after it. */
    async holds(expected) {
      expect(await engine.rows()).toEqual(expected);
      await engine.db.sql(`FLUSH ${engine.name()}`);
      expect(await engine.rows()).toEqual(expected);
    },
  };
  beforeAll(async () => {
    engine.db = await openDatabase('memory:', settings);
  });
  afterAll(() => engine.db.close());
  return engine;
}
