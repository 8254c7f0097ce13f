// The same table with key indexes, whose hashes are cut to a few bits. It may have a unique key, so that rows move between
// partitions. It is also read by key, and its key matches are shared through the store.
import assert from 'node:assert/strict';
import { SMALL_INDEXES } from '../support/small-indexes.js';
import { CREATE, derived } from './derived.js';
import { Model, textOf } from './model.js';
import { KEYS, table, unlessUnavailable } from './operations.js';

const KEY_OPTIONS = ["row_keys 'k', partition_keys ':hash k 2'", "unique_key 'k', partition_keys 'q', sort_keys 'tag'"];

async function readWhere({ db, model }, condition, passes) {
  const first = model.last;
  const result = await db.sql(`SELECT tag, n FROM t WHERE ${condition}`).catch(unlessUnavailable());
  if (!result) return;
  const allowed = model.states.slice(first).map((rows) => textOf(rows.filter(passes)));
  const seen = textOf(result.rows.map(([tag, n]) => ({ tag, n })));
  assert.ok(allowed.includes(seen), `${condition} gave [${seen}], and the commits hold [${allowed.join('], [')}]`);
}

function lookUp(world) {
  const keys = world.random.times(1 + world.random.below(3), () => world.random.below(KEYS));
  return readWhere(world, `k IN (${keys})`, ({ k }) => keys.includes(k));
}

function readPartition(world) {
  const wanted = world.random.below(3);
  return readWhere(world, `q = ${wanted}`, ({ q }) => q === wanted);
}

const share = ({ db }) =>
  db
    .withServices(({ wakeUps }) => wakeUps.answer({ dataset: 't', matches: true }, () => false))
    .catch(unlessUnavailable());

const [write] = table.ROLES.writer;

async function writeAndRead(world) {
  await write(world);
  await world.random.pick([share, lookUp, readPartition, derived.read])(world);
}

export const indexed = {
  ...table,
  limits: (random) => ({ ...SMALL_INDEXES, keyHashBits: random.pick([1, 3, 31]) }),
  ROLES: { ...table.ROLES, writer: [writeAndRead], reader: [table.read, lookUp, readPartition, derived.read, share] },
  model: (random) => new Model(random.pick(['keyed', 'sequenced'])),
  async create(world) {
    const { db, random, model, limits } = world;
    const sequence = model.kind === 'sequenced' ? ", sequence_column 'q'" : '';
    await db.sql(`CREATE TABLE t (k INT, tag INT, q INT, n INT) OPTIONS (${random.pick(KEY_OPTIONS)}, chunk_size 3, history '2s'${sequence});
      ${Object.values(CREATE).join(';')}`);
    // So that there are flushed rows to supersede from the start.
    // In some seeds they have no index yet, as if an earlier release had written them.
    limits.indexedRows = random.pick([1, Infinity]);
    for (let count = 0; count < 4; count++) await write(world);
    await db.flush('t');
    limits.indexedRows = 1;
  },
  async read(world, atEnd) {
    await table.read(world, atEnd);
    await derived.read(world, atEnd);
    await lookUp(world);
  },
};
