import { test } from 'vitest';
import { folderStore, memoryStore } from '../../../dist/packages/filo/src/index.js';
import { tempFolder } from '../../support/databases.js';
import { agreesWithDuckDB } from '../../support/differential.js';
import { withWorkers } from '../../support/workers.js';

/** `SEEDS=100,50` runs 50 seeds from 100 on. */
const [FIRST_SEED, SEEDS] = (process.env.SEEDS ?? '1,6').split(',').map(Number);

test.each(Array.from({ length: SEEDS }, (_, index) => FIRST_SEED + index))(
  'random writes, maintenance and queries agree with a plain DuckDB table, alone and with 1, 2 and 7 workers: seed %i',
  async (seed) => {
    const store = seed % 3 === 0 ? folderStore(tempFolder()) : memoryStore();
    const readers = await Promise.all([1, 2, 7].map((workers) => withWorkers(store, { workers })));
    await agreesWithDuckDB(seed, { store, steps: 20, readers });
  },
);
