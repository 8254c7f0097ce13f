import { onTestFinished } from 'vitest';
import { limits } from '../../dist/packages/core/src/common/limits.js';

/** Changes limits until the test ends. */
export function withLimits(changes) {
  const before = { ...limits };
  for (const name of Object.keys(changes)) if (!(name in limits)) throw new Error(`there is no limit ${name}`);
  Object.assign(limits, changes);
  onTestFinished(() => void Object.assign(limits, before));
}
