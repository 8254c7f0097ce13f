// Runs one scenario, a table with a history and some statements, on Filo and on a plain DuckDB, and compares them.
import { deepStrictEqual } from 'node:assert';
import { DuckDBInstance } from '@duckdb/node-api';
import fc from 'fast-check';
import { limits } from '../../dist/packages/core/src/limits.js';
import { duckdbBatch, typeName } from '../../dist/packages/core/src/result/duckdb-batch.js';
import { rowsOf } from '../../dist/packages/core/src/result/result.js';
import { runWith } from '../../dist/packages/core/src/sql/parameters.js';
import { memoryStore } from '../../dist/packages/filo/src/index.js';
import { openForTest } from '../support/databases.js';
import { seeded } from '../support/random.js';
import { COLUMNS, quoted, randomKeys, randomRow, typed } from '../support/random-tables.js';
import { withWorkers } from '../support/workers.js';
import { TYPE_OF } from './expressions.js';
import { DIMENSIONS, MEASURES, statement } from './statements.js';
import { reading, tapes } from './tape.js';
import { INSTANTS, TIME_TEXTS } from './times.js';

const ADDED = { n: 'INT', q: 'INT', v: 'INT', x: 'DOUBLE', z: 'TEXT' };
const ORDER = Object.keys(TYPE_OF);
const DECLARED = ORDER.map((name) => [name, COLUMNS[name]?.sql ?? ADDED[name]]);

export const scenarios = fc.record({
  table: tapes(40),
  history: fc.array(fc.noBias(fc.record({ step: fc.nat(9), seed: fc.nat(9999), rows: fc.nat(15), tape: tapes(60) })), {
    maxLength: 10,
    size: 'max',
  }),
  queries: fc.noBias(fc.array(tapes(160), { maxLength: 100, size: 'max' })),
});

async function plainDuckDB() {
  const connection = await (await DuckDBInstance.create(':memory:', { threads: '1' })).connect();
  // Its optimizer has faults, such as losing NULLs under `a = 5 OR a IS DISTINCT FROM 1`, and the reference must be right.
  await connection.run(`SET TimeZone = 'UTC'; PRAGMA disable_optimizer;
    CREATE SCHEMA filodb; CREATE SCHEMA aux; USE memory.filodb;
    CREATE MACRO utc_text(z) AS MAP {${TIME_TEXTS.map((pair) => pair.map(quoted).join(': '))}}[z]`);
  return async ({ sql, params = [] }) => {
    const result = await runWith(connection, sql, params);
    const types = result.columnTypes();
    const rows = (await result.fetchAllChunks()).flatMap((chunk) => rowsOf(duckdbBatch(chunk, types), types.length));
    return { columns: types.map((type, index) => ({ name: result.columnName(index), type: typeName(type) })), rows };
  };
}

/** Sums of doubles depend on their order in the last digits. */
const lineOf = (row) =>
  JSON.stringify(row, (_, value) =>
    typeof value !== 'number'
      ? value
      : Number.isSafeInteger(value)
        ? value
        : Number.isFinite(value)
          ? Number((Math.abs(value) < 1e-9 ? 0 : value * (1 + 1e-11)).toPrecision(8))
          : String(value),
  );

function comparable({ columns, rows }, sql, names) {
  const lines = rows.map(lineOf);
  return {
    types: columns.map(({ type }) => type),
    names: names && columns.map(({ name }) => name),
    rows: /ORDER BY ALL[\w% ]*$/.test(sql) ? lines : lines.sort(),
  };
}

/** Returns a function that checks a scenario, and counts of what was checked. */
export async function startComparing() {
  // So that tables of a few rows take the shortcuts of large ones.
  Object.assign(limits, { reusedRows: 1, reuseShrinking: 0, copiedFileRows: 1 });
  const store = memoryStore();
  const settings = { autoMaintenance: false, threads: 1, fileRows: 40 };
  const [db, plain] = [await openForTest(store, settings), await plainDuckDB()];
  const coordinators = [
    await withWorkers(store, { workers: 2, threads: 1 }),
    await withWorkers(store, { workers: 3, threads: 1 }),
  ];
  const both = async (sql) => [await db.sql(sql), await plain({ sql })];
  const counts = {
    queries: 0,
    changes: 0,
    refusedByDuckDB: 0,
    pruned: 0,
    projection: 0,
    workers: 0,
    sample: 0,
  };
  await db.sql('CREATE DATABASE aux');
  await both(
    `CREATE TABLE aux.other AS FROM (VALUES ${INSTANTS.map(([utc], k) => `(${k}, ${quoted(COLUMNS.s.values[k])}, TIMESTAMP '${utc}')`)}, (NULL, NULL, NULL)) o(k, s, t)`,
  );

  async function check(way, engine, given, expected, options) {
    const about = `${way}: ${given.sql}\n  params: ${JSON.stringify(given.params)}\n`;
    const result = await engine
      .sql(given.sql + (options?.suffix ?? ''), { params: given.params, cache: options?.cache })
      .catch((error) => {
        throw new Error(`${about}  refused: ${error.code ? error.message : error.stack}`);
      });
    try {
      deepStrictEqual(comparable(result, given.sql, expected.names), expected);
    } catch (error) {
      throw new Error(about + error.message.slice(0, 700));
    }
    const { stats } = result;
    const used = {
      pruned: stats.chunksetsRead < stats.chunksetsTotal,
      projection: stats.projection,
      workers: stats.workers > 1,
      sample: stats.sample,
    };
    for (const [name, was] of Object.entries(used)) counts[name] += Number(Boolean(was));
  }

  /** Undefined for a query that DuckDB refuses. The names are those that it gives Filo's spelling, but for `*COLUMNS`, whose name holds its own catalog's. */
  async function answerTo([given, reference]) {
    const answer = await plain(reference).catch((error) => {
      counts.refusedByDuckDB++;
      if (process.env.GRAMMAR_REFUSALS) console.log(reference.sql, error.message.split('\n')[0]);
    });
    if (!answer) return undefined;
    const named =
      given.sql === reference.sql
        ? answer.columns.map(({ name }) => name)
        : /^PIVOT|\(PIVOT/.test(given.sql)
          ? undefined
          : await plain({ ...given, sql: `DESCRIBE ${given.sql}` }).then(
              ({ rows }) => rows.map(([name]) => name),
              () => undefined,
            );
    return { ...comparable(answer, given.sql), names: given.sql.includes('*COLUMNS') ? undefined : named };
  }

  async function run({ table: tape, history, queries }, report) {
    const random = reading(tape);
    const { options, identity } = randomKeys(random);
    const words = [...options.partitionKeys, options.segmentKey, ...options.rowKeys].join(' ').split(' ');
    const table = {
      keyed: ORDER.filter((name) => words.includes(name)),
      dimensions: [...new Set(random.times(1 + random.below(3), () => random.pick(DIMENSIONS)))],
      settable: ['v', 's', 't', 'b'].filter((name) => !words.includes(name)),
    };
    const told = [JSON.stringify({ ...options, dimensions: table.dimensions })];
    await both('DROP TABLE IF EXISTS tab');
    await db.createDataset('tab', { columns: DECLARED.map(([name, type]) => ({ name, type })), ...options });
    await plain({ sql: `CREATE TABLE tab (${DECLARED.map((column) => column.join(' '))})` });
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
      const cell = (name, value) =>
        name in COLUMNS ? typed(name, value) : typeof value === 'string' ? quoted(value) : String(value);
      const values = rows.map((row) => `(${ORDER.map((name) => cell(name, row[name]))})`);
      const winnerFirst = options.sequenceColumn ? 'q DESC NULLS LAST, n DESC' : 'n DESC';
      await plain({
        sql: `${mode === 'overwrite' ? 'DELETE FROM tab;' : ''} INSERT INTO tab VALUES ${values};
          ${identity ? `DELETE FROM tab WHERE n IN (SELECT n FROM tab QUALIFY row_number() OVER (PARTITION BY ${identity} ORDER BY ${winnerFirst}) > 1)` : ''}`,
      });
    }

    async function change({ tape }) {
      const [given, reference] = statement('change', reading(tape), table);
      // DuckDB takes a star or a position in a query's WHERE, and not in a change's.
      const [, head, test] =
        /^(UPDATE tab SET .*?|DELETE FROM tab) WHERE (?!.* WHERE [^()]*\)$)(.*)$/s.exec(reference.sql) ?? [];
      const sql =
        /#1 > 0|COLUMNS/.test(test ?? '') && !/SELECT/.test(reference.sql)
          ? `${head} WHERE n IN (SELECT n FROM tab WHERE ${test})`
          : reference.sql;
      const done = await plain({ ...reference, sql }).catch(() => void counts.refusedByDuckDB++);
      if (!done) return;
      told.push(given.sql);
      counts.changes++;
      const { rows } = await db.sql(given.sql, { params: given.params }).catch((error) => {
        throw new Error(`change: ${given.sql}\n  params: ${JSON.stringify(given.params)}\n  refused: ${error.message}`);
      });
      deepStrictEqual(rows[0][0], done.rows[0][0], `the count of ${given.sql} ${JSON.stringify(given.params)}`);
      const whole = { sql: 'FROM tab' };
      await check(`after ${given.sql} ${JSON.stringify(given.params)}`, db, whole, await answerTo([whole, whole]));
    }

    const steps = [
      write,
      write,
      write,
      () => db.flush('tab'),
      () => db.flush('tab'),
      change,
      change,
      change,
      () => db.compact('tab'),
      (step) => write(step, step.rows > 12 ? 'overwrite' : 'append'),
    ];
    const failed = (error) =>
      report(Object.assign(error, { message: `${error.message}\n  table: ${told.join('\n  ')}` }));
    await write({ seed: random.below(9999), rows: random.below(20) });
    try {
      for (const step of history) await steps[step.step](step);
    } catch (error) {
      return failed(error);
    }
    await write({ seed: random.below(9999), rows: random.below(8) });

    const cases = [];
    for (const query of queries) {
      const pair = statement('query', reading(query), table);
      const expected = await answerTo(pair);
      if (expected) cases.push({ given: pair[0], expected });
    }
    counts.queries += cases.length;
    const all = async (way, engine, options, only = () => true) => {
      for (const each of cases.filter(({ given, isWrong }) => !isWrong && only(given.sql))) {
        await check(way, engine, each.given, each.expected, options).catch((error) => {
          each.isWrong = true;
          failed(error);
        });
      }
    };
    const [coordinator, isEarly] = [coordinators[Number(random.chance(0.15))], random.chance(0.5)];
    const project = () =>
      db.sql(`CREATE PROJECTION p AS SELECT ${[...table.dimensions, ...MEASURES]} FROM tab GROUP BY ALL`);
    // Every case runs each way once. Scenarios differ in which ways meet.
    if (!isEarly) await project();
    await all('first run, unflushed', db);
    await all('repeated, unflushed', db);
    if (isEarly) await all('workers, unflushed', coordinator, { cache: false });
    await (isEarly ? project() : db.sql('DROP PROJECTION p'));
    await db.flush('tab');
    await all('flushed', db, { cache: isEarly });
    if (!isEarly) await all('workers, flushed', coordinator, { cache: false });
    // A sample that holds every row estimates exactly.
    await db.sql("CREATE SAMPLE TABLE whole OPTIONS (baseTable 'tab', qcs 'b', strataReservoirSize '1000')");
    await all(
      'sample',
      db,
      { cache: false, suffix: ' WITH ERROR 0.5' },
      (sql) => /^SELECT .*(count|sum|avg)\(/.test(sql) && !/m(in|ax)\(|JOIN/.test(sql),
    );
  }

  return { run, counts };
}
