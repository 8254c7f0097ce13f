import { z } from 'zod';
import { secretSchema, tlsSchema } from './secrets.ts';

const names = z.array(z.string().min(1)).min(1);

const kafkaSchema = z.strictObject({
  /** Each as `host` or `host:port`. */
  brokers: names,
  topics: names,
  /** Each dataset has a consumer group of its own, whose name starts with this. */
  group: z.string().min(1).optional(),
  sasl: z
    .strictObject({
      mechanism: z.enum(['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512']),
      username: secretSchema,
      password: secretSchema,
    })
    .optional(),
  tls: tlsSchema.optional(),
});

export type KafkaSource = z.output<typeof kafkaSchema>;

export const sourceSchema = z
  .strictObject({
    /** A stream's name or ARN. */
    kinesis: z.string().min(1).optional(),
    kafka: kafkaSchema.optional(),
  })
  .refine(({ kinesis, kafka }) => !kinesis !== !kafka, 'give one of kinesis and kafka');

export type Source = z.output<typeof sourceSchema>;
