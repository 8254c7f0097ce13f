import { join } from 'node:path';
import { formatRecords } from '#cli';
import { type Database, open } from '#filo';
import { median, timed } from './measure.ts';
import { printTarget } from './report.ts';

/** A table of `size` of something, with the columns `p` (its partition key), `k` (its row key) and `v`. */
interface Dimension {
  readonly size: number;
  build(db: Database, size: number): Promise<unknown>;
}

const create = (rows: number, partitions: number, extra = ''): string =>
  `CREATE TABLE t OPTIONS (partition_keys 'p', row_keys 'k') AS
    SELECT range % ${partitions} AS p, range AS k, hash(range) % 1000 AS v ${extra} FROM range(${rows}); FLUSH TABLE t`;

const DIMENSIONS: Record<string, Dimension> = {
  // More rows come as more partitions of one size, or one partition would grow too.
  rows: { size: 1_000_000, build: (db, rows) => db.sql(create(rows, rows / 10_000)) },
  partitions: { size: 10_000, build: (db, partitions) => db.sql(create(1_000_000, partitions)) },
  commits: {
    size: 300,
    async build(db, commits) {
      await db.sql(create(1000, 10));
      for (let k = 0; k < commits; k++) await db.write('t', [{ p: k % 10, k, v: 1 }]);
      await db.flush('t');
    },
  },
  columns: {
    size: 100,
    build: (db, columns) =>
      db.sql(create(20_000, 10, Array.from({ length: columns - 3 }, (_, n) => `, range % ${n + 2} AS c${n}`).join(''))),
  },
};

const BUILDS = 3;
const ROUNDS = 21;

const WORK: Record<string, (db: Database, round: number, store: string) => Promise<unknown>> = {
  'full scan': (db) => db.sql('SELECT sum(v) FROM t', { cache: false }),
  'one partition': (db, round) => db.sql(`SELECT sum(v) FROM t WHERE p = ${round % 10}`, { cache: false }),
  'cold open': (_db, _round, store) =>
    open(store).then((cold) => cold.sql('SELECT sum(v) FROM t WHERE p = 1').finally(() => cold.close())),
  'small write': (db, round) => db.write('t', [{ p: round % 10, k: round, v: 0 }]),
};

/** The time with ten times as much, over the time before. The two tables take turns. */
async function ratiosOf(folder: string, name: string, { size, build }: Dimension): Promise<Record<string, number>> {
  const sides: { store: string; db: Database }[] = [];
  const builds: number[][] = [[], []];
  for (let round = 0; round < BUILDS; round++) {
    for (const { db } of sides.splice(0)) await db.close();
    for (const [index, factor] of [1, 10].entries()) {
      const store = join(folder, `${name}${factor}-${round}`);
      const db = await open(store);
      builds[index]?.push((await timed(() => build(db, size * factor))).ms);
      sides.push({ store, db });
    }
  }
  const ratio = ([small = 0, large = 0]: number[]): number => Number((large / small).toFixed(1));
  const ratios = { build: ratio(builds.map(median)) };
  for (const [work, run] of Object.entries(WORK)) {
    const times: number[][] = [[], []];
    for (let round = 0; round < ROUNDS; round++) {
      for (const [index, { db, store }] of sides.entries())
        times[index]?.push((await timed(() => run(db, round, store))).ms);
    }
    Object.assign(ratios, { [work]: ratio(times.map(median)) });
  }
  for (const { db } of sides) await db.close();
  return ratios;
}

export async function benchGrowth(folder: string): Promise<void> {
  const all: Record<string, number>[] = [];
  const records = [];
  for (const [name, dimension] of Object.entries(DIMENSIONS)) {
    all.push(await ratiosOf(folder, name, dimension));
    records.push({ 'ten times the': name, from: dimension.size, ...all.at(-1) });
  }
  console.log(`\nGrowth: the time after, over the time before\n\n${formatRecords(records)}`);
  const worst = Math.max(...all.flatMap(Object.values));
  printTarget('nothing takes over ten times as long', `at most ${worst}`, worst <= 10);
  const small = Math.max(...all.flatMap((ratios) => [ratios['small write'] ?? 0, ratios['one partition'] ?? 0]));
  printTarget('a small write or one-partition query takes under twice as long', `at most ${small}`, small < 2);
}
