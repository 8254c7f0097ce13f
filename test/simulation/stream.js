// A stream table whose continuous query lists each window's events, under late events, expiry and rival runs.
import assert from 'node:assert/strict';
import { Model } from './model.js';
import { change, task, unlessUnavailable } from './operations.js';

const SLIDE_MS = 500;

function write(world) {
  const { db, model, random, shared } = world;
  const nowMs = model.scheduler.nowMs;
  const batch = random.times(1 + random.below(4), () => ({
    ts: nowMs - random.below(random.pick([500, 4000])),
    k: random.below(2),
    tag: shared.tags++,
  }));
  const apply = (rows) => [
    ...rows,
    ...batch.map((event) => ({ ...event, inTime: event.ts >= model.scheduler.nowMs - model.retentionMs })),
  ];
  return change(world, apply, () => db.write('s', batch, { idempotencyKey: `key ${batch[0].tag}` }), {
    repeats: world.faults.freeze === 0,
  });
}

const placesOf = ({ durationMs }, { ts, k, tag }) =>
  Array.from(
    { length: durationMs / SLIDE_MS },
    (_, back) => `${(Math.floor(ts / SLIDE_MS) - back) * SLIDE_MS} ${k} ${tag}`,
  );

/** After a flush, each event that came in time is in each of its windows, once. One that is missing was counted. */
async function read({ db, model }, atEnd = false) {
  const before = model.rows;
  const result = await db
    .sql('FLUSH TABLE s; FROM w')
    .catch((error) => (atEnd ? Promise.reject(error) : unlessUnavailable()(error)));
  if (!result) return;
  const seen = result.rows.flatMap(([start, k, tags]) => tags.split(',').map((tag) => `${start} ${k} ${tag}`));
  const possible = model.rows.flatMap((event) => placesOf(model, event));
  assert.deepEqual(
    seen.filter((place, index) => !possible.includes(place) || seen.indexOf(place) < index),
    [],
    'doubled or made up',
  );
  const missing = before.filter((event) => !placesOf(model, event).every((place) => seen.includes(place)));
  assert.deepEqual(
    missing.filter(({ inTime }) => inTime),
    [],
    'events that came in time and are missing',
  );
  if (!atEnd) return;
  const [[, , , , , , lag, late, , error]] = (await db.sql('SHOW CONTINUOUS QUERIES')).rows;
  assert.deepEqual([lag, error], [0, null]);
  assert.ok(
    late >= missing.length && late <= before.filter(({ inTime }) => !inTime).length,
    `${late} were counted as late, and ${missing.length} are missing`,
  );
}

export const stream = {
  tables: ['s', 'w'],
  // The first expires the events, which the next two then find in the history.
  sweeps: 3,
  read,
  ROLES: {
    writer: [write],
    flusher: [task('flush', 's'), task('flush', 's'), write],
    compactor: [task('compact', 's'), task('compact', 'w'), ({ db }) => db.maintain().catch(unlessUnavailable())],
    vacuum: [task('vacuum', 's'), task('vacuum', 's'), task('vacuum', 'w')],
    reader: [read, write],
  },
  model: (random, scheduler) =>
    Object.assign(new Model('keyless'), {
      scheduler,
      retentionMs: random.pick([500, 2000]),
      durationMs: random.pick([1, 3]) * SLIDE_MS,
    }),
  create: ({ db, random, model }) =>
    db.sql(`CREATE STREAM TABLE s (ts TIMESTAMP, k INT, tag INT) OPTIONS (retention '${model.retentionMs}ms');
      CREATE TABLE w (start LONG, k INT, tags STRING ${random.pick(['', ', PRIMARY KEY (start, k)'])}) OPTIONS (history '0');
      CREATE CONTINUOUS QUERY q INTO w AS SELECT epoch_ms(window_start), k, string_agg(tag, ',')
      FROM s WINDOW (DURATION ${model.durationMs} MILLISECONDS, SLIDE ${SLIDE_MS} MILLISECONDS) GROUP BY k ${random.pick(['', '', 'LIMIT 2'])}`),
};
