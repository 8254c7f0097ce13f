import { collect } from '../../dist/packages/core/src/storage/column-store.js';

export const objectKeys = (store, prefix = 'datasets/') => collect(store.chunks.list(prefix));

/** The same store, with `around(call, ...args)` in place of the methods that are named. */
export function intercepted(store, arounds) {
  const wrap = (half, names) =>
    Object.fromEntries(
      names.map((name) => [
        name,
        (...args) => (arounds[name] ?? ((call) => call()))(() => half[name](...args), ...args),
      ]),
    );
  return {
    log: wrap(store.log, ['append', 'read', 'trim']),
    chunks: wrap(store.chunks, ['put', 'get', 'list', 'delete']),
  };
}

/** A store that runs `meanwhile` once, just before the next append: as if another process got there first. */
export function overtaken(store) {
  let meanwhile;
  const slow = intercepted(store, {
    async append(call) {
      const action = meanwhile;
      meanwhile = undefined;
      await action?.();
      return call();
    },
  });
  return { store: slow, by: (action) => (meanwhile = action) };
}
