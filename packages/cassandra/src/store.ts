import { invalid, validated } from '#core';
import type { ColumnStore } from '#core/spi';
import { CassandraChunks, CHUNK_TABLES } from './chunks.ts';
import { CassandraLog, LOG_TABLE } from './log.ts';
import { type CassandraOptions, cassandraSchema } from './options.ts';
import { Session } from './session.ts';

const cqlText = (value: string | number): string => `'${String(value).replaceAll("'", "''")}'`;

/** `cassandra://host[:port][,host…]/keyspace`. A host without a port takes that of the first that has one. */
export function cassandraStore(location: string, given: CassandraOptions = {}): ColumnStore {
  const [, list, keyspace] = /^cassandra:\/\/([^/@\s]+)\/([a-z]\w{0,47})\/?$/i.exec(location) ?? [];
  // The location is not repeated: someone may have put a password into it.
  if (!list || !keyspace)
    throw invalid('bad store: write cassandra://host[:port][,host…]/keyspace, and give a password as a setting');
  const options = validated(cassandraSchema, given, 'Cassandra settings');
  const port = /:(\d+)(,|$)/.exec(list)?.[1] ?? '9042';
  const hosts = list.split(',').map((host) => (/:\d+$/.test(host) ? host : `${host}:${port}`));
  const session = new Session(hosts, keyspace, options);
  return {
    log: new CassandraLog(session),
    chunks: new CassandraChunks(session),
    async init() {
      const replication = Object.entries(options.replication).map((pair) => pair.map(cqlText).join(': '));
      const known = await session.run(
        'SELECT keyspace_name FROM system_schema.keyspaces WHERE keyspace_name = ?',
        [keyspace.toLowerCase()],
        { consistency: 1 },
      );
      // A user with rights to one keyspace may not even try to create it.
      const create = known.first()
        ? []
        : [`CREATE KEYSPACE IF NOT EXISTS ${session.keyspace} WITH replication = {${replication}}`];
      for (const cql of [...create, LOG_TABLE, ...CHUNK_TABLES])
        await session.run(cql, [], { prepare: false, readTimeout: 60_000 });
    },
    close: () => session.close(),
  };
}
