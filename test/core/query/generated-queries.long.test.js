import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scenarios, startComparing } from './grammar/compare.js';

/** `CASES=100000 SEED=7` runs more. `ALL_FAULTS=1` prints every fault as it is, where the first would be shrunk. */
const { CASES = '1200', SEED = '1', ALL_FAULTS } = process.env;
const CASES_A_SCENARIO = 48;

test(
  'generated tables, histories, queries and changes agree with a plain DuckDB table by every way',
  async () => {
    const { run, counts } = await startComparing();
    let faults = 0;
    const report = (error) => {
      if (!ALL_FAULTS) throw error;
      process.stderr.write(`FAULT ${++faults} ${error.message}\n\n`);
    };
    await fc.assert(
      fc.asyncProperty(scenarios, (scenario) => run(scenario, report)),
      { seed: Number(SEED), numRuns: Math.ceil(Number(CASES) / CASES_A_SCENARIO), includeErrorInReport: true },
    );
    process.stderr.write(`${JSON.stringify(counts)}\n`);
    expect(faults).toBe(0);
    for (const [name, count] of Object.entries(counts)) expect(count, name).toBeGreaterThan(0);
    expect(counts.refusedByDuckDB).toBeLessThan(counts.queries / 4);
  },
  Math.max(600_000, Number(CASES) * 1000),
);
