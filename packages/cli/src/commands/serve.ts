import { setMaxListeners } from 'node:events';
import type { Command } from 'commander';
import { FiloError, messageOf, present } from '#core';
import { Engine, type Feed, followSources, pause, type Source, tlsOptions } from '#core/spi';
import { loadConfig } from '../config.ts';
import { type Connection, connectWith, startTelemetry } from '../connect.ts';
import { note } from '../note.ts';

const SWEEP_MS = 30_000;

async function feedOf({ kafka, kinesis }: Source): Promise<Feed> {
  if (kafka) return (await import('#kafka')).kafkaFeed(kafka);
  return (await import('#aws/kinesis-feed')).kinesisFeed(present(kinesis));
}

/** The first signal lets requests finish. Then nothing listens, so a second one of either kind ends the process. */
function stopSignal(): AbortSignal {
  const stop = new AbortController();
  // Every source listens.
  setMaxListeners(0, stop.signal);
  const onSignal = (): void => {
    process.off('SIGINT', onSignal).off('SIGTERM', onSignal);
    stop.abort();
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  return stop.signal;
}

async function warnOfUnfed(engine: Engine, feeds: ReadonlyMap<string, Feed>): Promise<void> {
  for (const { log, head } of await engine.withServices(({ catalog }) => catalog.list(() => undefined))) {
    const source = head.state.definition.source?.name;
    if (source !== undefined && !feeds.has(source))
      engine.observer.log('warn', 'this server does not feed a dataset, since its source is not declared', {
        dataset: log.label,
        source,
      });
  }
}

async function startPostgres({ db, config }: Pick<Connection, 'db' | 'config'>, onError: (error: unknown) => void) {
  if (config.pgPort === undefined) return undefined;
  const { servePostgres } = await import('#postgres');
  return servePostgres(db, { ...config, port: config.pgPort, tls: tlsOptions(config.pgTls), onError });
}

async function serveUntilStopped(
  { db, config }: Connection,
  metrics: () => Promise<Response>,
  onError: (error: unknown) => void,
): Promise<void> {
  // Before another server, this one only passes requests on.
  const engine = db instanceof Engine ? db : undefined;
  const feeds = new Map<string, Feed>();
  for (const [name, source] of Object.entries(engine ? config.sources : {})) feeds.set(name, await feedOf(source));
  const { serve } = await import('#server/serve');
  const server = await serve(db, { ...config, metrics, onError });
  const postgres = await startPostgres({ db, config }, onError).catch((error) =>
    server.close().then(() => Promise.reject(error)),
  );
  const stop = stopSignal();
  console.log(`listening on ${server.url}${postgres ? `\nlistening on ${postgres.url}` : ''}`);
  if (process.stderr.isTTY) note('Open that address in a browser for the console.');
  await (engine && warnOfUnfed(engine, feeds).catch(onError));
  const following = engine && followSources(engine, feeds, stop);
  while (!stop.aborted) {
    // Other processes may have written to the store and gone.
    if (config.autoMaintenance) await engine?.maintain().catch(onError);
    await pause(Math.min(SWEEP_MS, Math.max(config.flushAfterMs, 100)), stop);
  }
  await Promise.all([server.close(), postgres?.close(), following]);
}

export function addServe(program: Command): void {
  program
    .command('serve')
    .description(
      'serve the web console and the HTTP routes, read the sources, and keep the store flushed and compacted',
    )
    .option('--host <address>', 'any but loopback needs FILO_TOKEN (default: 127.0.0.1)')
    .option('--port <port>', '0 picks a free one (default: 8470)')
    .option('--pg-port <port>', "also serve Postgres's protocol, for JDBC, ODBC and psql; 5470 is the usual port")
    .addHelpText('after', '\nExample:\n  filo serve --store ./filo-data --port 8470')
    .action(async (_, command: Command) => {
      const config = loadConfig(command.optsWithGlobals());
      const telemetry = await startTelemetry(config);
      const metrics = await telemetry.prometheus();
      const onError = (error: unknown): void =>
        telemetry.logger.error(error instanceof FiloError ? {} : { stack: Object(error).stack }, messageOf(error));
      const work = (connection: Connection) => serveUntilStopped(connection, metrics, onError);
      await connectWith(config, work, { telemetry, onError });
    });
}
