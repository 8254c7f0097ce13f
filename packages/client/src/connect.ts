import type { Database } from '#core';
import { closable } from './closable.ts';
import { RemoteDatabase } from './remote.ts';

/** The database behind a server's URL, or a deployed API's. */
export const connect = async (url: string, token?: string, signingRegion?: string): Promise<Database> =>
  closable(await RemoteDatabase.connect(url, token, signingRegion));
