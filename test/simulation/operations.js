// What actors do. One that changes rows says, in `apply`, what it means to the model.
import assert from 'node:assert/strict';
import { Model, textOf } from './model.js';

export const KEYS = 12;

/** Runs a change, and holds it to its answer: acknowledged is applied once, refused never, and unknown at most once. */
export async function change({ actor, model, random }, apply, run, { repeats = false, mayBeEmpty } = {}) {
  const operation = { apply, commits: [] };
  actor.operation = operation;
  for (let attempt = 0; ; attempt++) {
    const outcome = await run().catch((error) => error);
    assert.ok(operation.commits.length <= 1, `applied as commits ${operation.commits}`);
    if (outcome?.code === 'unavailable' && repeats && attempt < 3 && random.chance(0.8)) continue;
    if (outcome?.code === 'unavailable') return;
    if (outcome instanceof Error) {
      if (!['invalid', 'conflict', 'busy'].includes(outcome.code)) throw outcome;
      return assert.ok(attempt > 0 || operation.commits.length === 0, `applied, and refused with: ${outcome.message}`);
    }
    if (operation.commits.length === 0) return assert.ok(mayBeEmpty?.(model.rows), 'acknowledged, and not applied');
    return assert.equal(outcome?.commit ?? operation.commits[0], operation.commits[0], 'the commit that was reported');
  }
}

function write(world) {
  const { db, model, random, shared } = world;
  const batch = random.times(1 + random.below(5), () => ({
    k: random.below(KEYS),
    tag: shared.tags++,
    q: random.below(3),
    n: 0,
  }));
  const isBad = random.chance(0.05);
  const overwrite = random.chance(0.04);
  const options = {
    mode: overwrite ? 'overwrite' : 'append',
    idempotencyKey: random.chance(0.5) ? `key ${batch[0].tag}` : undefined,
  };
  const apply = (rows) =>
    isBad ? assert.fail('a bad write was applied') : model.upserted(overwrite ? [] : rows, batch);
  const send = () => db.write('t', isBad ? [...batch, { k: 0.5 }] : batch, options);
  // A key is promised for a day, so a repeat is held to that only while no freeze can come between.
  const repeats = Boolean(options.idempotencyKey) && world.faults.freeze === 0;
  return change(world, apply, send, { repeats });
}

/** By tag, so that it means the same whichever snapshot it sees: a row that is replaced meanwhile loses its tag. */
async function mutate(world) {
  const { db, model, random, shared } = world;
  if (model.kind === 'sequenced' || shared.restoring) return;
  const tags = [-1, ...model.rows.filter(() => random.chance(0.4)).map(({ tag }) => tag)];
  const isHit = ({ tag }) => tags.includes(tag);
  const [sql, apply] = random.pick([
    ['DELETE FROM t', (rows) => rows.filter((row) => !isHit(row))],
    ['UPDATE t SET n = n + 1', (rows) => rows.map((row) => (isHit(row) ? { ...row, n: row.n + 1 } : row))],
  ]);
  const run = async () => ({ commit: (await db.sql(`${sql} WHERE tag IN (${tags})`)).rows[0][1] });
  shared.mutating++;
  await change(world, apply, run, { mayBeEmpty: (rows) => !rows.some(isHit) });
  shared.mutating--;
}

async function rewind(world) {
  const { db, model, random, shared } = world;
  if (random.chance(0.3))
    return change(
      world,
      () => [],
      () => db.truncate('t'),
    );
  // A restore brings tags back, which would leave a mutation in flight with two meanings.
  if (shared.mutating > 0) return;
  const commit = Math.max(1, model.last - random.below(8));
  const run = async () => ({ commit: (await db.sql(`RESTORE TABLE t TO COMMIT ${commit}`)).rows[0][0] });
  shared.restoring++;
  await change(world, () => model.states[commit], run);
  shared.restoring--;
}

export const unlessUnavailable =
  (...others) =>
  (error) =>
    ['unavailable', ...others].includes(error.code) ? undefined : Promise.reject(error);

/** A read is the state after one commit, no older than the last when it began. */
async function read({ db, model, random }, whole = false) {
  const first = model.last;
  const past = !whole && random.chance(0.25) ? 1 + random.below(first) : undefined;
  const limit = whole || random.chance(0.5) ? KEYS : random.below(KEYS);
  const query = db.sql(`SELECT tag, n FROM t ${past ? `AT (COMMIT => ${past})` : ''} WHERE k < ${limit}`);
  const result = await (whole ? query : query.catch(unlessUnavailable(past && 'conflict')));
  if (!result) return;
  const allowed = (past ? [model.states[past]] : model.states.slice(first)).map((rows) =>
    textOf(rows.filter(({ k }) => k < limit)),
  );
  const seen = textOf(result.rows.map(([tag, n]) => ({ tag, n })));
  assert.ok(
    allowed.includes(seen),
    `read [${seen}], and the commits from ${past ?? first} on hold [${allowed.join('], [')}]`,
  );
}

export const task =
  (name, table = 't') =>
  ({ db }) =>
    db[name](table).catch(unlessUnavailable());

/** Every actor is a process of its own, with its own caches. */
const ROLES = {
  writer: [write],
  flusher: [task('flush'), task('flush'), write],
  compactor: [task('compact'), ({ db }) => db.maintain().catch(unlessUnavailable())],
  vacuum: [task('vacuum')],
  deleter: [mutate, mutate, mutate, mutate, rewind],
  reader: [read],
};

const KEY_OPTIONS = { keyless: '', keyed: ", row_keys 'k'", sequenced: ", row_keys 'k', sequence_column 'q'" };

export const table = {
  tables: ['t'],
  sweeps: 2,
  ROLES,
  read,
  model: (random) => new Model(random.pick(['keyless', 'keyed', 'keyed', 'sequenced'])),
  create: ({ db, random, model }) =>
    db.sql(`CREATE TABLE t (k INT, tag INT, q INT, n INT)
      OPTIONS (partition_keys ':hash k 2', chunk_size 3, history '${random.pick(['0', '2s', '1d'])}'${KEY_OPTIONS[model.kind]})`),
};
