// The same table, read through a projection and a sample, which come and go meanwhile.
import assert from 'node:assert/strict';
import { table, unlessUnavailable } from './operations.js';

export const CREATE = {
  projection: 'CREATE PROJECTION IF NOT EXISTS p AS SELECT q, sum(tag * 10 + n), max(tag) FROM t GROUP BY q',
  sample:
    "CREATE SAMPLE TABLE IF NOT EXISTS s OPTIONS (baseTable 't', qcs 'q', fraction '0.1', strataReservoirSize '2')",
};

const byGroup = (summarize) => (rows) =>
  [0, 1, 2].flatMap((q) => {
    const group = rows.filter((row) => row.q === q);
    return group.length > 0 ? [[q, group.length, ...summarize(group)]] : [];
  });

const READS = {
  projection: [
    'SELECT q, count(*), sum(tag * 10 + n), max(tag) FROM t GROUP BY q ORDER BY q',
    byGroup((group) => [
      group.reduce((total, { tag, n }) => total + tag * 10 + n, 0),
      Math.max(...group.map(({ tag }) => tag)),
    ]),
  ],
  // The weights of a stratum add up to its size.
  sample: [
    'SELECT q, count(*), least(2, count(*)) AS sample_size FROM t GROUP BY q ORDER BY q WITH ERROR',
    byGroup((group) => [Math.min(2, group.length)]),
  ],
};

async function read({ db, model, random }, atEnd = false) {
  for (const kind of atEnd ? Object.keys(READS) : [random.pick(Object.keys(READS))]) {
    if (atEnd) await db.sql(CREATE[kind]);
    const [[sql, expected], first] = [READS[kind], model.last];
    const result = await db.sql(sql).catch((error) => (atEnd ? Promise.reject(error) : unlessUnavailable()(error)));
    if (!result) return;
    const [seen, allowed] = [
      JSON.stringify(result.rows),
      model.states.slice(first).map((rows) => JSON.stringify(expected(rows))),
    ];
    assert.ok(
      allowed.includes(seen),
      `the ${kind} gave ${seen}, and the commits from ${first} on hold ${allowed.join(' ')}`,
    );
    if (atEnd) assert.ok(result.stats[kind], `the ${kind} was used`);
  }
}

function remake({ db, random }) {
  const sql = random.pick([
    `DROP PROJECTION IF EXISTS p; ${CREATE.projection}`,
    `DROP SAMPLE TABLE IF EXISTS s; ${CREATE.sample}`,
  ]);
  return db.sql(sql).catch(unlessUnavailable('conflict'));
}

export const derived = {
  ...table,
  ROLES: { ...table.ROLES, reader: [read], analyst: [read, read, remake] },
  read,
  async create(world) {
    await table.create(world);
    await world.db.sql(Object.values(CREATE).join(';'));
  },
};
