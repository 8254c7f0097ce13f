import { z } from 'zod';

/** What a function takes too. Its logs and metrics go to CloudWatch. */
export const telemetrySchema = z.strictObject({
  logLevel: z.enum(['debug', 'info', 'warn', 'error', 'silent']).optional(),
  /** An OTLP/HTTP endpoint, such as `http://localhost:4318/v1/traces`. */
  traceUrl: z.url({ protocol: /^https?$/ }).optional(),
  /** Of the requests that bring no decision in a `traceparent` header. */
  traceSampleRate: z.number().min(0).max(1).default(0.01),
});

export const processTelemetrySchema = telemetrySchema.extend({
  /** Logs are added to `filo.log` in this folder, instead of going to standard error. */
  logDir: z.string().min(1).optional(),
  statsd: z
    .string()
    .regex(/^([\w.-]+|\[[\da-f:]+\]):[1-9]\d*$/i, 'write it as host:port')
    .refine((text) => !(Number(text.split(':').at(-1)) > 65_535), 'a port is at most 65535')
    .optional(),
  /** A summary of the metrics is logged this often. */
  metricsLogMs: z.int().min(100).max(86_400_000).optional(),
});

export type TelemetryOptions = z.output<typeof telemetrySchema>;

export type ProcessTelemetryOptions = z.output<typeof processTelemetrySchema>;
