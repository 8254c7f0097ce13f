// Runs one scenario, a table with a history and some statements, on Filo and on a plain DuckDB, and compares them.
import { deepStrictEqual } from 'node:assert';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { limits } from '../../../../dist/packages/core/src/common/limits.js';
import { memoryStore } from '../../../../dist/packages/filo/src/index.js';
import { openForTest } from '../../../support/databases.js';
import { withWorkers } from '../../../support/workers.js';
import { linesOf, namesOf, plainDuckDB } from './reference.js';
import { MEASURES, statement } from './statements.js';
import { CREATE_OTHER, createTable } from './tables.js';
import { reading, tapes } from './tape.js';

const steps = fc.record({ step: fc.nat(9), seed: fc.nat(9999), rows: fc.nat(15), tape: tapes(60) });

export const scenarios = fc.record({
  table: tapes(40),
  history: fc.array(fc.noBias(steps), { maxLength: 10, size: 'max' }),
  queries: fc.noBias(fc.array(tapes(160), { maxLength: 100, size: 'max' })),
});

const WHOLE_TABLE = { sql: 'FROM tab' };

const isEstimable = ({ given: { sql } }) => /^SELECT .*(count|sum|avg)\(/.test(sql) && !/m(in|ax)\(|JOIN/.test(sql);

/** DuckDB takes a star or a position in a query's WHERE, and not in a change's. */
function asDuckDBTakesIt(sql) {
  const [, head, test = ''] = /^(.*?) WHERE (.*)$/s.exec(sql) ?? [];
  return /#1 > 0|COLUMNS/.test(test) && !sql.includes('SELECT')
    ? `${head} WHERE n IN (SELECT n FROM tab WHERE ${test})`
    : sql;
}

const about = (way, { sql, params }) => `${way}: ${sql}\n  params: ${JSON.stringify(params)}\n`;

const runIn = (engine, way, given, { suffix = '', cache } = {}) =>
  engine.sql(given.sql + suffix, { params: given.params, cache }).catch((error) => {
    throw new Error(`${about(way, given)}  refused: ${error.code ? error.message : error.stack}`);
  });

/** Returns a function that checks a scenario, and counts of what was checked. */
export async function startComparing() {
  // So that tables of a few rows take the shortcuts of large ones.
  Object.assign(limits, { reusedRows: 1, reuseShrinking: 0, copiedFileRows: 1 });
  const store = memoryStore();
  const db = await openForTest(store, { autoMaintenance: false, threads: 1, fileRows: 40 });
  const coordinators = await Promise.all([2, 3].map((workers) => withWorkers(store, { workers, threads: 1 })));
  const { plain, unoptimized } = await plainDuckDB();
  await db.sql(`CREATE DATABASE aux; ${CREATE_OTHER}`);
  await plain({ sql: CREATE_OTHER });
  const counts = { queries: 0, changes: 0, refusedByDuckDB: 0, pruned: 0, projection: 0, workers: 0, sample: 0 };
  const refusedByDuckDB = () => void counts.refusedByDuckDB++;

  /** Undefined for a query that DuckDB refuses. */
  async function caseOf([given, reference]) {
    const answer = await plain(reference).catch(refusedByDuckDB);
    return answer && { given, reference, answer, names: await namesOf(plain, given, reference, answer) };
  }

  async function check(way, engine, { given, reference, answer, names }, options) {
    const { columns, rows, stats } = await runIn(engine, way, given, options);
    const lines = linesOf(rows, given.sql);
    const agrees = (other) => isDeepStrictEqual(lines, linesOf(other.rows, given.sql));
    const settled = agrees(answer) ? answer : await unoptimized(reference);
    try {
      deepStrictEqual(lines, linesOf(settled.rows, given.sql));
      deepStrictEqual(...[columns, answer.columns].map((each) => each.map(({ type }) => type)));
      if (names)
        deepStrictEqual(
          columns.map(({ name }) => name),
          names,
        );
    } catch (error) {
      throw new Error(about(way, given) + error.message.slice(0, 700));
    }
    const { projection, sample } = stats;
    const used = { pruned: stats.chunksetsRead < stats.chunksetsTotal, workers: stats.workers > 1, projection, sample };
    for (const [name, was] of Object.entries(used)) counts[name] += Number(Boolean(was));
  }

  async function change([given, reference]) {
    const done = await plain({ ...reference, sql: asDuckDBTakesIt(reference.sql) }).catch(refusedByDuckDB);
    if (!done) return;
    counts.changes++;
    deepStrictEqual((await runIn(db, 'change', given)).rows[0][0], done.rows[0][0], about('the count of', given));
    await check(about('after', given), db, await caseOf([WHOLE_TABLE, WHOLE_TABLE]));
  }

  async function playHistory(table, history) {
    const { write } = table;
    const flush = () => db.flush('tab');
    const mutate = ({ tape }) => change(statement('change', reading(tape), table));
    const last = (step) => write(step, step.rows > 12 ? 'overwrite' : 'append');
    const actions = [write, write, write, flush, flush, mutate, mutate, mutate, () => db.compact('tab'), last];
    for (const step of history) await actions[step.step](step);
  }

  /** Every case runs each way once. Scenarios differ in which ways meet. */
  async function runEachWay(table, random, cases, report) {
    const wrong = new Set();
    const all = async (way, engine, options, some = cases) => {
      for (const each of some.filter((one) => !wrong.has(one)))
        await check(way, engine, each, options).catch((error) => wrong.add(each) && report(error));
    };
    const [coordinator, projectsLate] = [coordinators[Number(random.chance(0.15))], random.chance(0.5)];
    const project = () =>
      db.sql(`CREATE PROJECTION p AS SELECT ${[...table.dimensions, ...MEASURES]} FROM tab GROUP BY ALL`);
    if (!projectsLate) await project();
    await all('first run, unflushed', db);
    await all('repeated, unflushed', db);
    if (projectsLate) await all('workers, unflushed', coordinator, { cache: false });
    await (projectsLate ? project() : db.sql('DROP PROJECTION p'));
    await db.flush('tab');
    await all('flushed', db, { cache: projectsLate });
    if (!projectsLate) await all('workers, flushed', coordinator, { cache: false });
    // A sample that holds every row estimates exactly.
    await db.sql("CREATE SAMPLE TABLE whole OPTIONS (baseTable 'tab', qcs 'b', strataReservoirSize '1000')");
    await all('sample', db, { cache: false, suffix: ' WITH ERROR 0.5' }, cases.filter(isEstimable));
  }

  /** `report` gets each fault, and may throw it. */
  async function run({ table: tape, history, queries }, report) {
    const random = reading(tape);
    const table = await createTable(db, plain, random);
    const told = JSON.stringify({ ...table.options, dimensions: table.dimensions });
    const failed = (error) => report(Object.assign(error, { message: `${error.message}\n  table: ${told}` }));
    await table.write({ seed: random.below(9999), rows: random.below(20) });
    try {
      await playHistory(table, history);
    } catch (error) {
      return failed(error);
    }
    await table.write({ seed: random.below(9999), rows: random.below(8) });
    const cases = [];
    for (const query of queries) cases.push(await caseOf(statement('query', reading(query), table)));
    const answered = cases.filter(Boolean);
    counts.queries += answered.length;
    await runEachWay(table, random, answered, failed);
  }

  return { run, counts };
}
