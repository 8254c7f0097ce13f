// Makes a run depend on its seed alone. DuckDB's calls run one at a time, in order. Store calls and sleeps wait at a
// gate, and when nothing else can move, the seed picks one.

import { createRequire } from 'node:module';
import { setImmediate } from 'node:timers/promises';

const ASYNC_CALLS = [
  'connect',
  'query',
  'prepare',
  'extract_statements',
  'prepare_extracted_statement',
  'execute_prepared',
  'execute_prepared_streaming',
  'execute_pending',
  'fetch_chunk',
];

let running;

// The native module is read-only, so the engine, which loads later, is given a copy.
const require = createRequire(import.meta.url);
const native = require('@duckdb/node-bindings');
const bindings = Object.fromEntries(Object.getOwnPropertyNames(native).map((name) => [name, native[name]]));
require.cache[require.resolve('@duckdb/node-bindings')].exports = bindings;

for (const name of ASYNC_CALLS) {
  const call = bindings[name];
  bindings[name] = (...args) =>
    running
      ? new Promise((resolve, reject) => running.calls.push(() => call(...args).then(resolve, reject)))
      : call(...args);
}

/** Files are being read or written, or the engine has paused to give others a turn. */
const isBusy = () =>
  process.getActiveResourcesInfo().some((kind) => /^(FSReq|CloseReq|FileHandle|Immediate)/.test(kind));

export class Scheduler {
  nowMs = Date.parse('2026-01-01');
  calls = [];
  gates = [];
  trace = [];

  constructor(random) {
    this.random = random;
  }

  /** Resolves when it is picked. A frozen actor's gates are not, until it thaws or nothing else is left. */
  gate(actor, label) {
    return new Promise((open) => this.gates.push({ actor, label, open }));
  }

  async run(work) {
    let outcome;
    running = this;
    work().then(
      () => (outcome = {}),
      (error) => (outcome = { error }),
    );
    for (;;) {
      do await setImmediate();
      while (isBusy());
      if (this.calls.length > 0) await this.calls.shift()();
      else if (this.gates.length > 0) this.openOne();
      else break;
    }
    running = undefined;
    if (!outcome) throw new Error('deadlock: work is unfinished, and nothing can move');
    if (outcome.error) throw outcome.error;
  }

  openOne() {
    const awake = this.gates.filter(({ actor }) => !(actor.frozenUntil > this.trace.length));
    const gate = this.random.pick(awake.length > 0 ? awake : this.gates);
    this.gates.splice(this.gates.indexOf(gate), 1);
    this.trace.push(`${gate.actor.name} ${gate.label}`);
    this.nowMs += this.random.below(20);
    gate.open();
  }
}
