import { z } from 'zod';
import { secretSchema, tlsSchema } from '#core/spi';

export const cassandraSchema = z.strictObject({
  username: z.string().optional(),
  password: secretSchema.optional(),
  tls: tlsSchema.optional(),
  /** Default: that of the first host that answers. */
  localDataCenter: z.string().optional(),
  /** Weaker levels could lose an acknowledged write. The local one is safe only if all writers use one data centre. */
  consistency: z.enum(['quorum', 'localQuorum', 'all']).default('quorum'),
  /** Of a keyspace that `init` creates. */
  replication: z
    .record(z.string(), z.union([z.string(), z.int()]))
    .default({ class: 'SimpleStrategy', replication_factor: 1 }),
});

export type CassandraOptions = z.input<typeof cassandraSchema>;
