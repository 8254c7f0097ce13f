// What the three functions have in common: settings, the store and telemetry, set up once for each instance.
import middy from '@middy/core';
import type { Context } from 'aws-lambda';
import { messageOf, type Settings, settingsSchema, validated } from '#core';
import { type ColumnStore, Engine, type Host, retrying, systemRuntime } from '#core/spi';
import { createLogger } from '#telemetry/logger';
import { telemetrySchema } from '#telemetry/options';
import { awsStore } from '../store.ts';
import { type Environment, readEnvironment } from './environment.ts';
import { Reporter } from './report.ts';

/** What lasts from one call of a function to the next. */
export interface Instance {
  readonly env: Environment;
  readonly settings: Settings;
  readonly reporter: Reporter;
  readonly store: ColumnStore;
  readonly sendSpans?: () => Promise<void>;
  startEngine(host: Host): Promise<Engine>;
}

/** `leftMs` is the time that the call may use, less what it needs to answer. */
export type Handle<Event> = (event: Event, leftMs: () => number) => Promise<unknown>;

const ANSWER_MS = 5000;

async function instanceOf(env: Environment, reporter: Reporter): Promise<Instance> {
  const settings = validated(settingsSchema, JSON.parse(env.FILO_SETTINGS), 'FILO_SETTINGS');
  const telemetry = validated(telemetrySchema, JSON.parse(env.FILO_TELEMETRY), 'FILO_TELEMETRY');
  const { logLevel = 'warn', traceUrl, traceSampleRate } = telemetry;
  const logger = createLogger(logLevel, { write: (line) => reporter.write(line) });
  const onTraceError = (error: unknown): void => logger.warn(`cannot send spans: ${messageOf(error)}`);
  const tracing = traceUrl ? await import('#telemetry/tracing') : undefined;
  const store = env.FILO_STORE.startsWith('cassandra://')
    ? await (await import('./cassandra.ts')).functionCassandra(env)
    : awsStore(env.FILO_STORE);
  const options = { ...settings, logger, onMetric: reporter.gather, onError: reporter.fault };
  return {
    env,
    settings,
    reporter,
    store: retrying(store, systemRuntime),
    sendSpans: traceUrl ? tracing?.startTracing(traceUrl, traceSampleRate, onTraceError) : undefined,
    startEngine: (host) => Engine.start(store, options, systemRuntime, host),
  };
}

/** A middy handler that starts its engine with the first call, and again if that failed. */
export function lambdaHandler<Event>(
  variables: NodeJS.ProcessEnv,
  start: (instance: Instance) => Promise<Handle<Event>>,
) {
  const reporter = new Reporter(variables.FILO_DEPLOYMENT ?? 'filo');
  let started: Promise<Handle<Event>> | undefined;
  const begin = async (): Promise<Handle<Event>> => {
    const instance = await instanceOf(readEnvironment(variables), reporter);
    const handle = await start(instance);
    // An instance is frozen once it has answered, so nothing can be left to send later.
    return async (event, leftMs) => {
      try {
        return await handle(event, leftMs);
      } finally {
        reporter.flush();
        await instance.sendSpans?.();
      }
    };
  };
  return middy<Event, unknown, Error, Context>({ timeoutEarlyInMillis: 0 })
    .onError(({ error }) => {
      // Middy would take a returned value for the answer.
      reporter.fault(error);
    })
    .handler(async (event, context) => {
      started ??= begin().catch((error) => {
        started = undefined;
        throw error;
      });
      return (await started)(event, () => context.getRemainingTimeInMillis() - ANSWER_MS);
    });
}
