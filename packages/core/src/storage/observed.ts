import { messageOf } from '../common/errors.ts';
import type { Observer } from '../common/observer.ts';
import { childSpan, markFailed } from '../common/spans.ts';
import type { ColumnStore } from './column-store.ts';

/** Times each call of a back end. */
export function observed(store: ColumnStore, observer: Observer): ColumnStore {
  function begin(call: string, name: string | undefined) {
    const [stop, span] = [observer.time('store_call_seconds'), childSpan(`store.${call}`)];
    return {
      fail(error: unknown): never {
        observer.record('store_failures', 1, { call });
        observer.log('warn', `a store call failed: ${messageOf(error)}`, { call, name });
        markFailed(span, error);
        throw error;
      },
      end(): void {
        observer.log('debug', 'store call', { call, name, ms: stop({ call }) });
        span?.end();
      },
    };
  }

  async function once<T>(call: string, name: string | undefined, action: () => Promise<T>): Promise<T> {
    const { fail, end } = begin(call, name);
    try {
      return await action();
    } catch (error) {
      return fail(error);
    } finally {
      end();
    }
  }

  async function* many<T>(call: string, name: string, action: () => AsyncIterable<T>): AsyncIterable<T> {
    const { fail, end } = begin(call, name);
    try {
      yield* action();
    } catch (error) {
      fail(error);
    } finally {
      end();
    }
  }

  const { log, chunks } = store;
  return {
    init: async () => store.init?.(),
    close: async () => store.close?.(),
    log: {
      append: (name, position, bytes) => once('append', name, () => log.append(name, position, bytes)),
      read: (name, after) => many('read', name, () => log.read(name, after)),
      trim: (name, before) => once('trim', name, () => log.trim(name, before)),
    },
    chunks: {
      put: (key, body) => once('put', key, () => chunks.put(key, body)),
      get: (key, ranges) => once('get', key, () => chunks.get(key, ranges)),
      list: (prefix) => many('list', prefix, () => chunks.list(prefix)),
      delete: (keys) => once('delete', keys[0], () => chunks.delete(keys)),
    },
  };
}
