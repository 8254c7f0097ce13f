import { copyFileSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { Engine } from '../../dist/packages/core/src/engine/engine.js';

async function engineForTest(...args) {
  const engine = await Engine.start(...args);
  onTestFinished(() => engine.close());
  return engine;
}

/** A database that sends every scan to another engine. `onTask` may look at each task, or delay it. */
export async function withWorkers(store, settings, onTask) {
  const worker = await engineForTest(store);
  const workers = {
    async run(task, path, signal) {
      await onTask?.(task);
      return worker.runTask(JSON.parse(JSON.stringify(task)), signal, (result, bytesFetched) => {
        copyFileSync(result, path);
        return { bytesFetched };
      });
    },
  };
  return engineForTest(store, { workerBytes: 1, autoMaintenance: false, ...settings }, undefined, { workers });
}
