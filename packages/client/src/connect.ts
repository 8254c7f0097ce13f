import { type Database, invalid } from '#core';
import { RemoteDatabase } from './remote.ts';

/**
 * Makes `close` wait for the calls that have begun and refuse later ones, as the engine's does. It wraps from the
 * outside, so that a call made of several requests can finish.
 */
function closable(db: Database): Database {
  const calls = new Set<Promise<unknown>>();
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => (closing ??= Promise.allSettled(calls).then(() => db.close()));
  return new Proxy(db, {
    get(target, name) {
      const member: unknown = Reflect.get(target, name);
      if (name === 'close') return close;
      if (typeof member !== 'function' || name in Object.prototype) return member;
      return async (...args: unknown[]): Promise<unknown> => {
        if (closing) throw invalid('the database is closed');
        const call: Promise<unknown> = member.apply(target, args);
        calls.add(call);
        return call.finally(() => calls.delete(call));
      };
    },
  });
}

/** The database behind a server's URL, or a deployed API's. */
export const connect = async (url: string, token?: string, signingRegion?: string): Promise<Database> =>
  closable(await RemoteDatabase.connect(url, token, signingRegion));
