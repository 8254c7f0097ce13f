import type { CassandraOptions } from '../../cassandra/src/options.ts';
import { closable } from '../../client/src/closable.ts';
import { invalid, shown } from '../../core/src/common/errors.ts';
import type { Database } from '../../core/src/engine/database.ts';
import { Engine, type EngineOptions } from '../../core/src/engine/engine.ts';
import type { ColumnStore } from '../../core/src/storage/column-store.ts';
import { folderStore } from '../../core/src/storage/folder.ts';
import { memoryStore } from '../../core/src/storage/memory.ts';

export const DEFAULT_STORE = './filo-data';

export interface OpenOptions extends EngineOptions {
  /** The bearer token of a server. Default: `FILO_TOKEN`. */
  token?: string;
  /** Signs requests for this AWS region. A URL of API Gateway needs none; one under a custom domain does. */
  signingRegion?: string;
  cassandra?: CassandraOptions;
}

async function openStore(location: string, cassandra?: CassandraOptions): Promise<ColumnStore> {
  if (location === 'memory:') return memoryStore();
  if (/^aws:\/\//i.test(location)) return (await import('../../aws/src/store.ts')).awsStore(location);
  if (/^cassandra:\/\//i.test(location))
    return (await import('../../cassandra/src/store.ts')).cassandraStore(location, cassandra);
  if (location === '' || /^(\w+:\/\/|:?memory:)/i.test(location)) {
    throw invalid(
      `there is no kind of store ${shown(location.replace(/\/\/.*/s, '//'))}; use a folder, memory:, aws:// or cassandra://`,
    );
  }
  return folderStore(location);
}

/** Opens a folder, `memory:`, `aws://…`, `cassandra://…`, the URL of a server or a deployed API, or a `ColumnStore` of your own. */
export async function open(
  target: string | ColumnStore = DEFAULT_STORE,
  { token, signingRegion, cassandra, ...options }: OpenOptions = {},
): Promise<Database> {
  if (typeof target === 'string' && /^https?:\/\//i.test(target)) {
    const { RemoteDatabase } = await import('../../client/src/remote.ts');
    return closable(await RemoteDatabase.connect(target, token ?? process.env.FILO_TOKEN, signingRegion));
  }
  if (typeof target !== 'string' && !(target?.log && target.chunks))
    throw invalid('open takes a string or a ColumnStore');
  return Engine.start(typeof target === 'string' ? await openStore(target, cassandra) : target, options);
}
