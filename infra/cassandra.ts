import type { ISecret } from 'aws-cdk-lib/aws-secretsmanager';
import { type CassandraOptions, cassandraSchema } from '#cassandra/options';
import { validated } from '#core';

export interface CassandraProps extends Pick<CassandraOptions, 'localDataCenter' | 'consistency'> {
  /** As in `cassandra://host[:port][,host…]/keyspace`. Run `filo init` on it first. */
  readonly store: string;
  /** JSON with `username` and `password` and, for TLS, any of `ca`, `cert` and `key`. */
  readonly secret?: ISecret;
  /** The query function's login, so that Cassandra can allow it to read alone. Default: `secret`. */
  readonly readerSecret?: ISecret;
  /** A certificate in the secret turns it on too. */
  readonly tls?: boolean | { readonly servername: string };
}

/** A function's variables, and the secret that it must be allowed to read. */
export function cassandraAccess(
  { store, secret: writerSecret, readerSecret, ...options }: CassandraProps,
  writes: boolean,
): { environment: Record<string, string>; secret?: ISecret } {
  if (!/^cassandra:\/\/[^@]+$/.test(store))
    throw new Error('cassandra.store must be cassandra://host[:port][,host…]/keyspace, with no password');
  // A password here would end up in the template.
  validated(cassandraSchema.pick({ localDataCenter: true, consistency: true, tls: true }), options, 'cassandra');
  const secret = writes ? writerSecret : (readerSecret ?? writerSecret);
  const environment = {
    FILO_CASSANDRA: JSON.stringify(options),
    ...(secret && { FILO_CASSANDRA_SECRET: secret.secretArn }),
  };
  return { environment, secret };
}
