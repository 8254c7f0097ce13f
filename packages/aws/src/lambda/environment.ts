import { z } from 'zod';
import { validated } from '#core';

/** What the construct tells each function. */
const environmentSchema = z.object({
  FILO_STORE: z.string(),
  /** The engine's settings, as JSON. */
  FILO_SETTINGS: z.string().default('{}'),
  FILO_TELEMETRY: z.string().default('{}'),
  /** For a `cassandra://` store: its settings as JSON, and the ARN of the secret with its login. */
  FILO_CASSANDRA: z.string().default('{}'),
  FILO_CASSANDRA_SECRET: z.string().optional(),
  /** Holds large results and jobs, for a day. */
  FILO_SCRATCH_BUCKET: z.string().optional(),
  FILO_FLUSH_QUEUE_URL: z.string().optional(),
  /** The query function. It is its own worker, and knows its name without this. */
  FILO_WORKER_FUNCTION: z.string().optional(),
  /** How long a request may take before it answers 202. API Gateway gives up at 29 seconds. */
  FILO_REQUEST_MS: z.coerce.number().default(24_000),
  AWS_LAMBDA_FUNCTION_NAME: z.string(),
});

export type Environment = z.output<typeof environmentSchema>;

export const readEnvironment = (variables: NodeJS.ProcessEnv): Environment =>
  validated(environmentSchema, variables, 'environment');
