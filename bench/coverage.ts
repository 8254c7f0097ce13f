// How often a 95% interval holds the truth. Each trial has its own rows and its own sample, both from its seed.
import { formatRecords } from '#cli';
import { Engine, systemRuntime } from '#core/spi';
import { memoryStore } from '#filo';
import { printTarget } from './report.ts';

const TRIALS = 1000;
const ROWS = 40_000;
const STRATA = 12;
const LEAST_SAMPLED = 200;

/** Zipf's law, with the exponent 1. */
const weights = Array.from({ length: STRATA }, (_, rank) => 1 / (rank + 1));
const sizes = weights.map((weight) => Math.round((ROWS * weight) / weights.reduce((a, b) => a + b)));

/** `light` is exponential, with a mean for each stratum. `heavy` is Pareto with the shape 1.5, which has no variance. */
function rowsSql(seed: number): string {
  const uniform = (salt: number): string =>
    `(((hash(hash(${seed} * 4 + ${salt}) // 2 + stratum * ${ROWS} + i) >> 11) + 0.5) / 2 ** 53)`;
  return `SELECT stratum, CAST(floor(3 * ${uniform(0)}) AS INT) AS part, -ln(${uniform(1)}) * stratum AS light, ${uniform(2)} ** (-1 / 1.5) AS heavy
    FROM (SELECT stratum, unnest(range([${sizes}][stratum])) AS i FROM range(1, ${STRATA + 1}) r(stratum))`;
}

const AGGREGATES = ['count(*)', 'sum(light)', 'avg(light)', 'sum(heavy)', 'avg(heavy)'];
const GROUPINGS = {
  'by stratum': 'GROUP BY stratum ORDER BY stratum',
  'across strata, filtered': 'WHERE stratum > 1 GROUP BY part ORDER BY part',
};

async function trial(db: Engine, seed: number, record: (name: string, holds: boolean) => void): Promise<void> {
  await db.sql(`CREATE TABLE t AS ${rowsSql(seed)};
    CREATE SAMPLE TABLE s OPTIONS (baseTable 't', qcs 'stratum', fraction '0.03', strataReservoirSize '${LEAST_SAMPLED}')`);
  for (const [grouping, clauses] of Object.entries(GROUPINGS)) {
    const exact = await db.sql(`SELECT ${AGGREGATES} FROM t ${clauses}`);
    const bounds = AGGREGATES.map((call) => `lower_bound(${call}), upper_bound(${call})`);
    const { rows, stats } = await db.sql(
      `SELECT count(*) AS sample_rows, ${bounds} FROM t ${clauses} WITH ERROR BEHAVIOR 'do_nothing'`,
    );
    if (!stats.approximate || rows.some(([sampled]) => Number(sampled) < LEAST_SAMPLED))
      throw new Error('a group was not sampled as meant');
    for (const [group, [, ...row]] of rows.entries()) {
      for (const [index, call] of AGGREGATES.entries()) {
        const [lower, truth, upper] = [row[2 * index], exact.rows[group]?.[index], row[2 * index + 1]].map(Number) as [
          number,
          number,
          number,
        ];
        // The size of a stratum is known.
        if (lower < upper) record(`${call} ${grouping}`, lower <= truth && truth <= upper);
      }
    }
  }
  await db.dropDataset('t');
}

export async function benchCoverage(): Promise<void> {
  let ids = 0;
  const db = await Engine.start(
    memoryStore(),
    { autoMaintenance: false },
    { ...systemRuntime, newId: () => `id${ids++}` },
  );
  const outcomes = new Map<string, { intervals: number; held: number }>();
  for (let seed = 1; seed <= TRIALS; seed++) {
    await trial(db, seed, (name, holds) => {
      const { intervals = 0, held = 0 } = outcomes.get(name) ?? {};
      outcomes.set(name, { intervals: intervals + 1, held: held + Number(holds) });
    });
  }
  await db.close();
  const records = [...outcomes].map(([estimate, { intervals, held }]) => ({
    estimate,
    intervals,
    'held, %': Number(((100 * held) / intervals).toFixed(1)),
  }));
  console.log(`\n95% intervals in ${TRIALS} trials\n\n${formatRecords(records)}`);
  const light = records.filter(({ estimate }) => !estimate.includes('heavy')).map((record) => record['held, %']);
  const [least, most] = [Math.min(...light), Math.max(...light)];
  printTarget('93 to 98% hold, but for the heavy tail', `${least} to ${most}%`, least >= 93 && most <= 98);
}
