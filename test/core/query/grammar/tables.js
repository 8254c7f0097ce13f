// The table `tab`, with random keys and rows, kept alike in Filo and in a plain DuckDB.
import { seeded } from '../../../support/random.js';
import { COLUMNS, quoted, randomKeys, randomRow, typed } from '../../../support/random-tables.js';
import { TYPE_OF } from './expressions.js';
import { DIMENSIONS } from './statements.js';
import { INSTANTS, TIME_TEXTS } from './times.js';

const ADDED = { n: 'INT', q: 'INT', v: 'INT', x: 'DOUBLE', z: 'TEXT' };
const NAMES = Object.keys(TYPE_OF);
const DECLARED = NAMES.map((name) => ({ name, type: COLUMNS[name]?.sql ?? ADDED[name] }));

const OTHER_ROWS = INSTANTS.map(([utc], k) => `(${k}, ${quoted(COLUMNS.s.values[k])}, TIMESTAMP '${utc}')`);
export const CREATE_OTHER = `CREATE TABLE aux.other AS FROM (VALUES ${OTHER_ROWS}, (NULL, NULL, NULL)) o(k, s, t)`;

function cell(name, value) {
  if (name in COLUMNS) return typed(name, value);
  return typeof value === 'string' ? quoted(value) : String(value);
}

export async function createTable(db, plain, random) {
  const { options, identity } = randomKeys(random);
  const words = [...options.partitionKeys, options.segmentKey, ...options.rowKeys].join(' ').split(' ');
  await db.sql('DROP TABLE IF EXISTS tab');
  await db.createDataset('tab', { columns: DECLARED, ...options });
  await plain({ sql: `CREATE OR REPLACE TABLE tab (${DECLARED.map(({ name, type }) => `${name} ${type}`)})` });
  let written = 0;

  async function write({ seed, rows: count }, mode = 'append') {
    const chance = seeded(seed);
    const rows = chance.times(count + 1, () => ({
      ...randomRow(chance),
      n: written++,
      q: chance.pick([null, 1, 2, 3]),
      v: chance.pick([0, 1, 1, 2, 3, null]),
      x: chance.pick([0.5, -1.25, 8, null]),
      z: chance.pick([[null], ...TIME_TEXTS])[0],
    }));
    await db.write('tab', rows, { mode });
    if (mode === 'overwrite') await plain({ sql: 'DELETE FROM tab' });
    await plain({
      sql: `INSERT INTO tab VALUES ${rows.map((row) => `(${NAMES.map((name) => cell(name, row[name]))})`)}`,
    });
    const winnerFirst = options.sequenceColumn ? 'q DESC NULLS LAST, n DESC' : 'n DESC';
    const superseded = `SELECT n FROM tab QUALIFY row_number() OVER (PARTITION BY ${identity} ORDER BY ${winnerFirst}) > 1`;
    if (identity) await plain({ sql: `DELETE FROM tab WHERE n IN (${superseded})` });
  }

  return {
    options,
    keyed: NAMES.filter((name) => words.includes(name)),
    dimensions: [...new Set(random.times(1 + random.below(3), () => random.pick(DIMENSIONS)))],
    settable: ['v', 's', 't', 'b'].filter((name) => !words.includes(name)),
    write,
  };
}
