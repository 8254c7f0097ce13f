import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { z } from 'zod';
import { cassandraStore } from '#cassandra';
import { invalid } from '#core';
import type { ColumnStore } from '#core/spi';
import { clientConfig, failAs } from '../clients.ts';
import type { Environment } from './environment.ts';

const secretSchema = z.object({
  username: z.string(),
  password: z.string(),
  ca: z.string().optional(),
  cert: z.string().optional(),
  key: z.string().optional(),
});

async function readLogin(SecretId: string): Promise<z.output<typeof secretSchema>> {
  const client = new SecretsManagerClient(clientConfig(5000));
  const { SecretString = '' } = await client
    .send(new GetSecretValueCommand({ SecretId }))
    .catch(failAs("Cassandra's secret"))
    .finally(() => client.destroy());
  try {
    return secretSchema.parse(JSON.parse(SecretString));
  } catch {
    // A parser's message would quote the secret.
    throw invalid("Cassandra's secret must be JSON with a username and a password");
  }
}

/** The secret is read as an instance starts, and is in no variable or template. */
export async function functionCassandra(env: Environment): Promise<ColumnStore> {
  const options = JSON.parse(env.FILO_CASSANDRA);
  if (!env.FILO_CASSANDRA_SECRET) return cassandraStore(env.FILO_STORE, options);
  const { username, password, ...pems } = await readLogin(env.FILO_CASSANDRA_SECRET);
  const tls = Object.keys(pems).length > 0 ? { ...Object(options.tls), ...pems } : options.tls;
  return cassandraStore(env.FILO_STORE, { ...options, username, password, tls });
}
